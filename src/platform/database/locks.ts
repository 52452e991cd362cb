import type { Database, Queries } from './connect.ts';

/** Ids of Postgres advisory locks. Each is held for one transaction. */
export const LOCKS = {
  migrations: 7_453_001,
  directory: 7_453_002,
  keys: 7_453_003,
  audit: 7_453_004,
  loginCount: 7_453_005,
} as const;

/** Runs `work` in a transaction, one process at a time. */
export function exclusively<Result>(
  db: Database,
  lock: keyof typeof LOCKS,
  work: (tx: Queries) => Promise<Result>,
): Promise<Result> {
  return db.$transaction(async (tx) => {
    await tx.$executeRaw`SELECT pg_advisory_xact_lock(${LOCKS[lock]})`;
    return work(tx);
  });
}
