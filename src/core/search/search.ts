import type { Database } from '../../platform/database/connect.ts';
import { isCancelled } from '../../platform/database/failures.ts';
import { Prisma } from '../../platform/database/generated/client.ts';
import { didYouMean } from '../directory/suggestions.ts';
import { jsonField, type SearchField } from './fields.ts';
import { BadSearch, type Condition, parseQuery } from './syntax.ts';

const MAX_SECONDS = 10;
const MAX_JSON_KEYS = 20;

/** What can be asked of one table. */
export interface Searchable {
  fields: Record<string, SearchField>;
  /** Columns that hold JSON, searched as `name.key.key`. */
  json: Record<string, Prisma.Sql>;
  /** Where a term that names no field is looked for. */
  unnamed: string[];
}

/** The SQL condition for a search. A blank one matches everything. */
export function searchCondition(table: Searchable, query = ''): Prisma.Sql {
  function compile(condition: Condition): Prisma.Sql {
    if ('join' in condition) return Prisma.join(condition.of.map(compile), ` ${condition.join} `, '(', ')');
    if ('not' in condition) return Prisma.sql`(${compile(condition.not)} IS NOT TRUE)`;
    const { field, test } = condition;
    if (field === undefined) return compile({ join: 'OR', of: table.unnamed.map((name) => ({ field: name, test })) });
    return Prisma.sql`(${findField(table, field)(test, field)})`;
  }
  return query.trim() ? compile(parseQuery(query)) : Prisma.sql`TRUE`;
}

function findField({ fields, json }: Searchable, name: string): SearchField {
  // Auth0's older search engine had `.raw` for an exact match.
  const plain = name.replace(/\.raw$/, '');
  const field = Object.hasOwn(fields, plain) ? fields[plain] : undefined;
  if (field) return field;
  const [root = '', ...keys] = name.split('.');
  const column = Object.hasOwn(json, root) ? json[root] : undefined;
  if (column && keys.length > 0 && keys.length <= MAX_JSON_KEYS) return jsonField(column, keys);

  const names = [...Object.keys(fields), ...Object.keys(json).map((key) => `${key}.KEY`)];
  throw new BadSearch(
    `"${name.slice(0, 100)}" cannot be searched${didYouMean(name, names) || '.'} The fields are ${names.join(', ')}.`,
  );
}

/** Runs a query that a caller has shaped, and so may be made to read a whole table many times over. */
export async function runSearch<Row>(db: Database, query: Prisma.Sql): Promise<Row[]> {
  try {
    const [, rows] = await db.$transaction([
      db.$executeRaw`SELECT set_config('statement_timeout', ${`${MAX_SECONDS}s`}, true), set_config('jit', 'off', true)`,
      db.$queryRaw<Row[]>(query),
    ]);
    return rows;
  } catch (error) {
    throw isCancelled(error) ? new BadSearch(`The search took more than ${MAX_SECONDS} seconds. Narrow it.`) : error;
  }
}

/** Exact up to `enough`. Past that, a whole table's size is Postgres's estimate, and a search's is `enough`. */
export async function boundedCount(
  db: Database,
  table: 'users' | 'audit_events',
  where: Prisma.Sql | undefined,
  enough: number,
): Promise<number> {
  const [found] = await runSearch<{ counted: number; estimate: number }>(
    db,
    Prisma.sql`
      SELECT count(*)::float8 AS counted, (SELECT reltuples::float8 FROM pg_class WHERE oid = ${table}::regclass) AS estimate
      FROM (SELECT FROM ${Prisma.raw(table)} WHERE ${where ?? Prisma.sql`TRUE`} LIMIT ${enough}) AS matching`,
  );
  const { counted = 0, estimate = 0 } = found ?? {};
  return counted < enough || where ? counted : Math.max(counted, Math.round(estimate));
}
