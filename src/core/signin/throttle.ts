import type { Database, Queries } from '../../platform/database/connect.ts';
import type { Direct } from '../../platform/database/direct.ts';
import { Prisma } from '../../platform/database/generated/client.ts';
import { dateOf } from '../../platform/database/json-rows.ts';
import { addSeconds } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';

const MAX_BLOCKS_SHOWN = 1000;

export interface Bucket {
  /** What is counted. It is stored hashed, since people type passwords into the wrong box. */
  name: string;
  size: number;
  /** Seconds until one more attempt is allowed. */
  refill: number;
  /** For the bucket of one account, so that an administrator can find it. */
  guards?: { subject: string; network: string };
}

/** Token buckets in Postgres, shared by all replicas. */
export class Throttle {
  constructor(
    private readonly db: Database,
    private readonly direct: Direct,
    private readonly vault: Vault,
  ) {}

  /** The bucket that will take longest to have an attempt to give; undefined if all have one now. */
  async longestWait(buckets: Bucket[]): Promise<{ bucket: Bucket; seconds: number } | undefined> {
    const keys = buckets.map((bucket) => this.#key(bucket));
    const fullAt = await this.direct.call<Record<string, string>>(
      Prisma.sql`(SELECT jsonb_object_agg(key, expires_at) FROM throttles WHERE key = ANY (${keys}))`,
    );
    const waits = buckets.flatMap((bucket, index) => {
      const stamp = fullAt?.[keys[index] ?? ''];
      const seconds = stamp ? Math.ceil((dateOf(stamp).getTime() - lastAllowed(bucket).getTime()) / 1000) : 0;
      return seconds > 0 ? [{ bucket, seconds }] : [];
    });
    return waits.sort((one, other) => other.seconds - one.seconds)[0];
  }

  /** The networks from which a subject has no attempt left, in buckets of this shape. */
  async blockedNetworks(subject: string, shape: Pick<Bucket, 'size' | 'refill'>): Promise<string[]> {
    const where = { subject: this.#subject(subject), expires_at: { gt: lastAllowed(shape) } };
    const rows = await this.db.throttle.findMany({ where, orderBy: { network: 'asc' }, take: MAX_BLOCKS_SHOWN });
    return rows.flatMap(({ network }) => network ?? []);
  }

  /** Refills every bucket of a subject. */
  async forgive(queries: Queries, subject: string): Promise<void> {
    await queries.throttle.deleteMany({ where: { subject: this.#subject(subject) } });
  }

  /**
   * Takes one attempt from each bucket or from none, in one statement. If from none, answers with a bucket that is empty.
   * Callers that share buckets must list them in the same order, or they could deadlock.
   */
  async take(buckets: Bucket[]): Promise<Bucket | undefined> {
    const rows = buckets.map(({ name, size, refill, guards }) => ({
      key: this.#key({ name }),
      size,
      refill,
      subject: guards && this.#subject(guards.subject),
      network: guards?.network,
    }));
    const empty = await this.direct.call<string>(Prisma.sql`take_attempts(${JSON.stringify(rows)}, ${new Date()})`);
    return buckets[rows.findIndex(({ key }) => key === empty)];
  }

  /** The same, but answers with the seconds to wait. */
  async takeAll(buckets: Bucket[]): Promise<number | undefined> {
    const empty = await this.take(buckets);
    return empty && ((await this.longestWait([empty]))?.seconds ?? 1);
  }

  /** Counts a use against a quota that lasts until `ends`. False if none is left. With no `uses`, it only looks. */
  async useQuota(name: string, limit: number, ends: Date, uses: 0 | 1): Promise<boolean> {
    if (limit === 0) return false;
    const counted = await this.db.$executeRaw`
      INSERT INTO throttles AS t (key, used, expires_at) VALUES (${this.#key({ name })}, ${uses}, ${ends})
      ON CONFLICT (key) DO UPDATE SET used = t.used + EXCLUDED.used WHERE t.used < ${limit}`;
    return counted === 1;
  }

  async giveBack(bucket: Bucket): Promise<void> {
    await this.db.$executeRaw`
      UPDATE throttles SET expires_at = expires_at - make_interval(secs => ${bucket.refill}) WHERE key = ${this.#key(bucket)}`;
  }

  /** After a right guess: `refill` and `giveBack` in one statement, locking the two in that order. */
  async settle(refilled: Bucket, givenBack: Bucket): Promise<void> {
    await this.direct.$executeRaw`
      WITH refilled AS (DELETE FROM throttles WHERE key = ${this.#key(refilled)} RETURNING key)
      UPDATE throttles SET expires_at = expires_at - make_interval(secs => ${givenBack.refill})
      WHERE key = ${this.#key(givenBack)} AND (SELECT count(*) FROM refilled) >= 0`;
  }

  async refill(bucket: Bucket): Promise<void> {
    await this.db.throttle.deleteMany({ where: { key: this.#key(bucket) } });
  }

  #subject(subject: string): string {
    return this.vault.hash('throttled subject', subject);
  }

  #key({ name }: Pick<Bucket, 'name'>): string {
    return this.vault.hash('throttle', name);
  }
}

/** A bucket that is full again by this moment still holds at least one attempt. */
function lastAllowed({ size, refill }: Pick<Bucket, 'size' | 'refill'>): Date {
  return addSeconds((size - 1) * refill);
}
