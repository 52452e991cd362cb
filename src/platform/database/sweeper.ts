import type { Logger } from '../logger.ts';
import { addSeconds, DAY } from '../time.ts';
import type { Database } from './connect.ts';
import { Prisma } from './generated/client.ts';

const BATCH_ROWS = 1000;
const PAUSE_MS = 60_000;

const SWEPT = [
  { table: 'artifacts', key: 'hash' },
  { table: 'refresh_tokens', key: 'hash' },
  { table: 'grants', key: 'id' },
  { table: 'sessions', key: 'id' },
  { table: 'revoked_jwts', key: 'jti' },
  { table: 'throttles', key: 'key' },
  { table: 'audit_events', key: 'id', column: 'date', keep: 30 * DAY },
];

/** Deletes expired rows in small batches. Replicas that sweep at once skip each other's rows. */
export class Sweeper implements AsyncDisposable {
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;
  #stopped = false;

  constructor(
    private readonly db: Database,
    private readonly log: Logger,
  ) {}

  start(): void {
    this.#timer = setInterval(() => {
      this.#running ??= this.sweep()
        .catch((err: unknown) => this.log.warn({ err }, 'could not sweep expired rows'))
        .finally(() => {
          this.#running = undefined;
        });
    }, PAUSE_MS);
  }

  async sweep(): Promise<void> {
    for (const { table, key, column = 'expires_at', keep = 0 } of SWEPT) {
      const [from, id, moment] = [table, key, column].map((name) => Prisma.raw(name));
      let deleted = BATCH_ROWS;
      while (deleted === BATCH_ROWS && !this.#stopped) {
        deleted = await this.db.$executeRaw`
          DELETE FROM ${from} WHERE ${id} = ANY (ARRAY(
            SELECT ${id} FROM ${from} WHERE ${moment} < ${addSeconds(-keep)} LIMIT ${BATCH_ROWS} FOR UPDATE SKIP LOCKED))`;
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#timer);
    await this.#running;
  }
}
