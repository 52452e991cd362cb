import { Prisma } from '../../platform/database/generated/client.ts';
import { escapeLike } from '../directory/listing.ts';
import { BadSearch, type Bound, type Test } from './syntax.ts';

type Sql = Prisma.Sql;
const { sql } = Prisma;

/** Turns a test of one field into SQL. Whatever was typed travels as a parameter. */
export type SearchField = (test: Test, name: string) => Sql;

interface Comparisons {
  equals(pieces: string[], name: string): Sql;
  atLeast(bound: Bound, name: string): Sql;
  atMost(bound: Bound, name: string): Sql;
}

function searchField(column: Sql, { equals, atLeast, atMost }: Comparisons): SearchField {
  return (test, name) => {
    if ('pieces' in test) return equals(test.pieces, name);
    const limits = 'exists' in test ? [] : [test.from && atLeast(test.from, name), test.to && atMost(test.to, name)];
    return Prisma.join([sql`${column} IS NOT NULL`, ...limits.filter((limit) => limit !== undefined)], ' AND ');
  };
}

function ordered(column: Sql, read: (value: string, name: string) => Sql): Omit<Comparisons, 'equals'> {
  return {
    atLeast: ({ value, inclusive }, name) => sql`${column} ${inclusive ? sql`>=` : sql`>`} ${read(value, name)}`,
    atMost: ({ value, inclusive }, name) => sql`${column} ${inclusive ? sql`<=` : sql`<`} ${read(value, name)}`,
  };
}

function matches(column: Sql, pieces: string[]): Sql {
  return pieces.length === 1 ? sql`${column} = ${pieces[0]}` : sql`${column} LIKE ${pieces.map(escapeLike).join('%')}`;
}

/** @param normalise Brings what was typed into the spelling that is stored. */
export function textField(column: Sql, normalise = (typed: string): string => typed): SearchField {
  return searchField(column, {
    equals: (pieces) => matches(column, pieces.map(normalise)),
    ...ordered(sql`${column} COLLATE "C"`, (value) => sql`${normalise(value)}`),
  });
}

const isOneLetter = (text: string): boolean => [...text].length === 1;

/** The one form that stands for a letter in any case. Through the capital, so that σ and ς come to the same. */
function fold(letter: string): string {
  return [letter.toUpperCase().toLowerCase(), letter.toLowerCase()].find(isOneLetter) ?? letter;
}

export function caselessField(column: Sql): SearchField {
  return (test, name) => {
    // What lower() knows beyond ASCII depends on the database, so it is left only that and the rest is spelt out.
    const typed = JSON.stringify(test).match(/\P{ASCII}/gu) ?? [];
    const related = typed.flatMap((letter) => [letter, fold(letter), fold(letter).toUpperCase(), 'ς']);
    const forms = [...new Set(related)].filter(isOneLetter);
    const folded =
      typed.length > 0 ? sql`translate(${column}, ${forms.join('')}, ${forms.map(fold).join('')})` : column;
    return textField(sql`lower(${folded} COLLATE "C")`, (value) => [...value].map(fold).join(''))(test, name);
  };
}

export function booleanField(column: Sql): SearchField {
  const refuse = (_given: unknown, name: string): never => {
    throw new BadSearch(`${name} is true or false.`);
  };
  return searchField(column, {
    equals: (pieces, name) =>
      /^(true|false)$/.test(pieces.join('*')) ? sql`${column} = ${pieces[0] === 'true'}` : refuse(pieces, name),
    atLeast: refuse,
    atMost: refuse,
  });
}

const NUMBER = /^-?\d{1,30}(\.\d{1,30})?$/;

export function numberField(column: Sql): SearchField {
  function read(value: string, name: string): Sql {
    if (!NUMBER.test(value)) throw new BadSearch(`${name} is a number.`);
    return sql`${value}::numeric`;
  }
  return searchField(column, {
    equals: (pieces, name) => sql`${column} = ${read(pieces.join('*'), name)}`,
    ...ordered(column, read),
  });
}

const MOMENT = /^([1-8]\d{3})(-\d\d)?(-\d\d)?(?:T(\d\d:\d\d)(:\d\d)?(\.\d{1,3})?(Z|[+-]\d\d:\d\d)?)?$/;

/** The stretch of time that a date names: 2026-03 is all of March. Without a zone it is in UTC. */
function period(value: string, name: string): { start: Date; end: Date } {
  const [, year, month, day, minute, second, fraction, zone = 'Z'] = MOMENT.exec(value) ?? [];
  const date = `${year}${month ?? '-01'}${day ?? '-01'}`;
  const start = new Date(`${date}T${minute ?? '00:00'}${second ?? ':00'}${fraction ?? ''}${zone}`);
  // Date reads 30 February as a day in March.
  if (!year || Number.isNaN(start.getTime()) || !new Date(date).toISOString().startsWith(date))
    throw new BadSearch(`${name} is a date, such as 2026-03-31 or 2026-03-31T12:00:00Z.`);

  const end = new Date(start);
  if (!day && !minute) end.setUTCMonth(end.getUTCMonth() + (month ? 1 : 12));
  else end.setTime(end.getTime() + (fraction ? 1 : second ? 1000 : minute ? 60_000 : 86_400_000));
  return { start, end };
}

export function dateField(column: Sql): SearchField {
  const atLeast = ({ value, inclusive }: Bound, name: string): Sql =>
    sql`${column} >= ${period(value, name)[inclusive ? 'start' : 'end']}`;
  const atMost = ({ value, inclusive }: Bound, name: string): Sql =>
    sql`${column} < ${period(value, name)[inclusive ? 'end' : 'start']}`;
  return searchField(column, {
    equals(pieces, name) {
      const bound = { value: pieces.join('*'), inclusive: true };
      return sql`${atLeast(bound, name)} AND ${atMost(bound, name)}`;
    },
    atLeast,
    atMost,
  });
}

/** A value inside a JSON column. A list on the way matches if any of its items does. */
export function jsonField(column: Sql, keys: string[]): SearchField {
  const path = `lax $${keys.map((key) => `.${JSON.stringify(key)}`).join('')}[*]`;
  return (test, name) => {
    const bounds =
      'pieces' in test || 'exists' in test ? [] : [test.from, test.to].filter((bound) => bound !== undefined);
    const isNumeric = bounds.length > 0 && bounds.every(({ value }) => NUMBER.test(value));
    const item = isNumeric
      ? numberField(sql`(CASE WHEN jsonb_typeof(item) = 'number' THEN item::numeric END)`)
      : textField(sql`(item #>> '{}')`);
    return sql`EXISTS (SELECT FROM jsonb_path_query(${column}, ${path}::jsonpath) AS item WHERE ${item(test, name)})`;
  };
}
