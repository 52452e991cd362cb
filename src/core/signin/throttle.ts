import type { Database, Queries } from '../../platform/database/connect.ts';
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
    private readonly vault: Vault,
  ) {}

  /** The bucket that will take longest to have an attempt to give; undefined if all have one now. */
  async longestWait(buckets: Bucket[]): Promise<{ bucket: Bucket; seconds: number } | undefined> {
    const byKey = new Map(buckets.map((bucket) => [this.#key(bucket), bucket]));
    const rows = await this.db.throttle.findMany({ where: { key: { in: [...byKey.keys()] } } });
    const waits = rows.flatMap(({ key, expires_at }) => {
      const bucket = byKey.get(key);
      const seconds = bucket ? Math.ceil((expires_at.getTime() - lastAllowed(bucket).getTime()) / 1000) : 0;
      return bucket && seconds > 0 ? [{ bucket, seconds }] : [];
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

  /** Takes one attempt, in one conditional statement. False if the bucket is empty. */
  async take(bucket: Bucket): Promise<boolean> {
    const { guards } = bucket;
    const taken = await this.db.$executeRaw`
      INSERT INTO throttles AS t (key, subject, network, expires_at)
      VALUES (${this.#key(bucket)}, ${guards ? this.#subject(guards.subject) : null}, ${guards?.network ?? null},
              ${addSeconds(bucket.refill)})
      ON CONFLICT (key) DO UPDATE
        SET expires_at = GREATEST(t.expires_at + make_interval(secs => ${bucket.refill}), EXCLUDED.expires_at),
            subject = EXCLUDED.subject, network = EXCLUDED.network
        WHERE t.expires_at <= ${lastAllowed(bucket)}`;
    return taken === 1;
  }

  /** Takes one attempt from each bucket or from none. If from none, answers with the seconds to wait. */
  async takeAll(buckets: Bucket[]): Promise<number | undefined> {
    for (const [index, bucket] of buckets.entries()) {
      if (await this.take(bucket)) continue;
      await Promise.all(buckets.slice(0, index).map((taken) => this.giveBack(taken)));
      return (await this.longestWait([bucket]))?.seconds ?? 1;
    }
    return undefined;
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
