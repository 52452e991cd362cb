import { addSeconds, DAY } from '../time.ts';
import type { Database } from './connect.ts';
import { Prisma } from './generated/client.ts';

const BATCH_ROWS = 1000;

const SWEPT = [
  { table: 'artifacts', key: 'hash' },
  { table: 'refresh_tokens', key: 'hash' },
  { table: 'grants', key: 'id' },
  { table: 'sessions', key: 'id' },
  { table: 'revoked_jwts', key: 'id' },
  { table: 'throttles', key: 'key' },
  { table: 'audit_events', key: 'id', column: 'date', keep: 30 * DAY },
];

/** Deletes expired rows in small batches. Replicas that sweep at once skip each other's rows. */
export async function sweep(db: Database, stop?: AbortSignal): Promise<void> {
  for (const { table, key, column = 'expires_at', keep = 0 } of SWEPT) {
    const [from, id, moment] = [table, key, column].map((name) => Prisma.raw(name));
    let deleted = BATCH_ROWS;
    while (deleted === BATCH_ROWS && !stop?.aborted) {
      deleted = await db.$executeRaw`
        DELETE FROM ${from} WHERE ${id} = ANY (ARRAY(
          SELECT ${id} FROM ${from} WHERE ${moment} < ${addSeconds(-keep)} LIMIT ${BATCH_ROWS} FOR UPDATE SKIP LOCKED))`;
    }
  }
}
