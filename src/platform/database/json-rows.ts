// For the few reads on the path of every token. Prisma would take a round trip for each relation, so each is a
// function in the database; see the migration `token_reads`.
import type { Queries } from './connect.ts';
import type { Prisma } from './generated/client.ts';

/** A row as Postgres writes it in JSON. */
export type JsonRow<Row> = {
  [Name in keyof Row]: Date extends Row[Name] ? Exclude<Row[Name], Date> | string : Row[Name];
};

export async function callJson<Value>(queries: Queries, call: Prisma.Sql): Promise<Value | undefined> {
  return (await queries.$queryRaw<{ value: Value | null }[]>`SELECT ${call} AS value`)[0]?.value ?? undefined;
}

/** The columns hold UTC, and do not say so. */
export const dateOf = (stamp: string): Date => new Date(`${stamp}Z`);
export const dateOrNull = (stamp: string | null): Date | null => (stamp === null ? null : dateOf(stamp));
