// Prisma would take a round trip for each relation of a token, so those reads are functions in the database that answer
// in JSON; see the migration `token_reads`.

/** A row as Postgres writes it in JSON. */
export type JsonRow<Row> = {
  [Name in keyof Row]: Date extends Row[Name] ? Exclude<Row[Name], Date> | string : Row[Name];
};

/** The columns hold UTC, and do not say so. */
export const dateOf = (stamp: string): Date => new Date(`${stamp}Z`);
export const dateOrNull = (stamp: string | null): Date | null => (stamp === null ? null : dateOf(stamp));
