/** A stretch of a list: so many rows, after skipping some or after the row with this place. */
export interface Window {
  skip: number;
  take: number;
  after?: string[];
}

/** Rows in a fixed order, which can be read a stretch at a time. */
export interface Listing<Row> {
  rows(window: Window): Promise<Row[]>;
  /** A listing that can be huge may stop counting at `enough`, and then answers with at least that. */
  count(enough: number): Promise<number>;
  /** The values by which a row is ordered, for `after`. */
  placeOf(row: Row): string[];
}

/** The arguments of a Prisma query for a window on rows that are ordered by one unique text column. */
export function orderedBy<Column extends string, Where>(
  column: Column,
  where: Where,
  { skip, take, after }: Window,
): { where: { AND: Where[] }; orderBy: Record<Column, 'asc'>; skip: number; take: number } {
  const following = (after ? { [column]: { gt: after[0] } } : {}) as Where;
  return { where: { AND: [where, following] }, orderBy: { [column]: 'asc' } as Record<Column, 'asc'>, skip, take };
}

/** For lists that are small by their limits, and have been read whole. */
export function listingOf<Row>(all: Row[], keyOf: (row: Row) => string): Listing<Row> {
  const sorted = all.toSorted((one, other) => (keyOf(one) < keyOf(other) ? -1 : 1));
  return {
    rows: async ({ skip, take, after: [key] = [] }) =>
      sorted.filter((row) => key === undefined || keyOf(row) > key).slice(skip, skip + take),
    count: async () => sorted.length,
    placeOf: (row) => [keyOf(row)],
  };
}

/** Every row, read a thousand at a time. */
export async function* everyRow<Row>(listing: Listing<Row>): AsyncGenerator<Row> {
  const take = 1000;
  for (let after: string[] | undefined; ; ) {
    const rows = await listing.rows({ skip: 0, take, after });
    yield* rows;
    const last = rows[take - 1];
    if (!last) return;
    after = listing.placeOf(last);
  }
}

/** Text that LIKE, and Prisma's `contains`, take literally. */
export function escapeLike(text: string): string {
  return text.replace(/[\\%_]/g, '\\$&');
}
