import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import type { Logger } from '../logger.ts';
import { type Prisma, PrismaClient } from './generated/client.ts';

export type Database = PrismaClient;
/** The database or a transaction in it. */
export type Queries = Prisma.TransactionClient;

export const CONNECT_TIMEOUT_MS = 5000;
/** How a restore recognises the connections of a running Keystead. */
export const APPLICATION_NAME = 'keystead';

/** Nothing here keeps state on a connection, so a pooler in transaction mode may stand in between. */
export function openPool(url: string): pg.Pool {
  const pool = new pg.Pool({
    connectionString: url,
    fallback_application_name: APPLICATION_NAME,
    max: 10,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: 15_000,
    keepAlive: true,
  });
  // Prisma gives a connection back even if its ROLLBACK has timed out. Later writes would join that transaction, be
  // acknowledged, and never be committed. The pool drops a connection that is ending.
  pool.on('release', (error, client) => {
    if (!error && client.getTransactionStatus() !== 'I') client.end().catch(() => {});
  });
  return pool;
}

/** Disconnecting also ends the pool. */
export function connect(pool: pg.Pool, log: Logger): Database {
  const warn = (err: Error): void => log.warn({ err }, 'lost a database connection');
  const adapter = new PrismaPg(pool, { onPoolError: warn, onConnectionError: warn, disposeExternalPool: true });
  return new PrismaClient({
    adapter,
    errorFormat: 'minimal',
    transactionOptions: { maxWait: CONNECT_TIMEOUT_MS, timeout: 600_000 },
  });
}
