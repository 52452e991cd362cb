// For the few statements on the path of every token or password, where Prisma would cost more than the query itself.
import DataLoader from 'dataloader';
import type { Pool, QueryResult } from 'pg';
import { Prisma } from './generated/client.ts';

const MAX_LOOKUPS_AT_ONCE = 100;

/** What can write: the database, a transaction, or `Direct`. */
export interface Writer {
  $executeRaw(statement: TemplateStringsArray, ...values: unknown[]): PromiseLike<number>;
}

/** Single statements on the pool, never in a transaction. */
export class Direct implements Writer {
  constructor(private readonly pool: Pool) {}

  /** Answers with the number of rows. */
  async $executeRaw(statement: TemplateStringsArray, ...values: unknown[]): Promise<number> {
    return (await this.#run(Prisma.sql(statement, ...values))).rowCount ?? 0;
  }

  /** The result of one of the database's functions. Times must come inside JSON; see `json-rows.ts`. */
  async call<Value>(call: Prisma.Sql): Promise<Value | undefined> {
    return (await this.#run(Prisma.sql`SELECT ${call} AS value`)).rows[0]?.value ?? undefined;
  }

  /**
   * A read that those who ask in the same turn of the event loop share one statement for. Nothing is remembered, so each
   * answer is newer than its question.
   * @param expression Of the texts `first` and `second`, which must be ids or hashes: a NUL byte would fail them all.
   */
  lookup<Value>(expression: Prisma.Sql): (first: string, second?: string) => Promise<Value | undefined> {
    const loader = new DataLoader<[string, string], Value | undefined>(
      async (asked) => {
        const { rows } = await this.#run(Prisma.sql`
          SELECT ${expression} AS value
          FROM unnest(${asked.map(([first]) => first)}::text[], ${asked.map(([, second]) => second)}::text[])
            WITH ORDINALITY AS asked (first, second, place)
          ORDER BY place`);
        return rows.map(({ value }) => value ?? undefined);
      },
      { cache: false, maxBatchSize: MAX_LOOKUPS_AT_ONCE, batchScheduleFn: (send) => setImmediate(send) },
    );
    return (first, second = '') => loader.load([first, second]);
  }

  #run({ text, values }: Prisma.Sql): Promise<QueryResult> {
    // pg would write a date in the local zone, and the columns hold UTC.
    return this.pool.query({
      text,
      values: values.map((value) => (value instanceof Date ? value.toISOString() : value)),
    });
  }
}
