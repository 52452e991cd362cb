import { z } from 'zod';
import * as field from '../../core/directory/fields.ts';
import type { Listing } from '../../core/directory/listing.ts';
import { badQuery } from './query.ts';

export const PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 100;
/** How far past the page a huge list is counted. A caller that pages until it reaches `total` still gets every row. */
const COUNTED_AHEAD = 10_000;

const size = z.int().min(1).max(MAX_PAGE_SIZE);

export const PAGING = z
  .object({
    page: z.int().min(0).max(1_000_000).describe('Counted from 0'),
    per_page: size,
    include_totals: z.boolean().describe('Answer with an object that has the total, not with a bare list'),
    take: size.describe('Page by checkpoint, which neither skips nor repeats a row when the list changes'),
    from: z.string().max(4000).describe('The `next` of the page before'),
  })
  .partial();

export const FIELDS = z
  .object({
    fields: z.string().describe('Names, separated by commas'),
    include_fields: z.boolean().describe('False leaves those fields out instead'),
  })
  .partial();

/** The three shapes that a page has. */
export function pageOf(key: string, item: z.ZodType): z.ZodType {
  const items = { [key]: z.array(item) };
  return z.union([
    z.array(item),
    z.strictObject({ start: z.int(), limit: z.int(), length: z.int(), total: z.int(), ...items }),
    z.strictObject({ next: z.string().optional(), total: z.int().optional(), ...items }),
  ]);
}

export function pickFields<Item extends object>(
  item: Item,
  { fields, include_fields = true }: z.output<typeof FIELDS>,
): Item {
  if (!fields) return item;
  const named = new Set(fields.split(',').map((name) => name.trim().split('.')[0]));
  return Object.fromEntries(Object.entries(item).filter(([name]) => named.has(name) === include_fields)) as Item;
}

export function pagingOf({ take, from }: z.output<typeof PAGING>): 'offset' | 'checkpoint' {
  return take === undefined && from === undefined ? 'offset' : 'checkpoint';
}

/** For the lists that Auth0 pages by checkpoint even when it is not asked to. */
export function byCheckpoint(query: z.output<typeof PAGING>): z.output<typeof PAGING> {
  return query.page === undefined && query.per_page === undefined ? { take: PAGE_SIZE, ...query } : query;
}

/** Answers with one page of a list, by offset or by checkpoint as the query asks. */
export async function page<Row>(
  key: string,
  listing: Listing<Row>,
  query: z.output<typeof PAGING> & z.output<typeof FIELDS>,
  present: (row: Row) => object,
): Promise<object> {
  const show = (rows: Row[]): object[] => rows.map((row) => pickFields(present(row), query));

  if (pagingOf(query) === 'offset') {
    const limit = query.per_page ?? PAGE_SIZE;
    const start = (query.page ?? 0) * limit;
    const items = show(await listing.rows({ skip: start, take: limit }));
    if (!query.include_totals) return items;
    return { start, limit, length: items.length, total: await listing.count(start + COUNTED_AHEAD), [key]: items };
  }

  if (query.page) throw badQuery(['page'], 'cannot be combined with take or from');
  const take = query.take ?? PAGE_SIZE;
  const rows = await listing.rows({
    skip: 0,
    take: take + 1,
    after: query.from ? readCheckpoint(query.from) : undefined,
  });
  const last = rows.length > take ? rows[take - 1] : undefined;
  return {
    [key]: show(rows.slice(0, take)),
    next: last && Buffer.from(JSON.stringify(listing.placeOf(last))).toString('base64url'),
    total: query.include_totals ? await listing.count(COUNTED_AHEAD) : undefined,
  };
}

function readCheckpoint(checkpoint: string): string[] {
  try {
    return z
      .array(field.text(2000))
      .min(1)
      .parse(JSON.parse(Buffer.from(checkpoint, 'base64url').toString()));
  } catch {
    throw badQuery(['from'], 'is not a checkpoint that this list gave out');
  }
}

/** Auth0 leaves out a field that has no value. */
export function withoutBlanks<Item extends object>(item: Item): { [Name in keyof Item]: NonNullable<Item[Name]> } {
  return Object.fromEntries(Object.entries(item).filter(([, value]) => (value ?? '') !== '')) as never;
}
