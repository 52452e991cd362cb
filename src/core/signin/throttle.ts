import type { Database } from '../../platform/database/connect.ts';
import { addSeconds } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';

export interface Bucket {
  /** What is counted. It is stored hashed, since people type passwords into the wrong box. */
  name: string;
  size: number;
  /** Seconds until one more attempt is allowed. */
  refill: number;
}

/** Token buckets in Postgres, shared by all replicas. */
export class Throttle {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
  ) {}

  /** Seconds until every one of the buckets has an attempt to give; 0 if they have now. */
  async wait(buckets: Bucket[]): Promise<number> {
    const byKey = new Map(buckets.map((bucket) => [this.#key(bucket), bucket]));
    const rows = await this.db.throttle.findMany({ where: { key: { in: [...byKey.keys()] } } });
    const waits = rows.map(({ key, expires_at }) => {
      const bucket = byKey.get(key);
      return bucket ? Math.ceil((expires_at.getTime() - lastAllowed(bucket).getTime()) / 1000) : 0;
    });
    return Math.max(0, ...waits);
  }

  /** Takes one attempt, in one conditional statement. False if the bucket is empty. */
  async take(bucket: Bucket): Promise<boolean> {
    const taken = await this.db.$executeRaw`
      INSERT INTO throttles AS t (key, expires_at) VALUES (${this.#key(bucket)}, ${addSeconds(bucket.refill)})
      ON CONFLICT (key) DO UPDATE
        SET expires_at = GREATEST(t.expires_at + make_interval(secs => ${bucket.refill}), EXCLUDED.expires_at)
        WHERE t.expires_at <= ${lastAllowed(bucket)}`;
    return taken === 1;
  }

  async giveBack(bucket: Bucket): Promise<void> {
    await this.db.$executeRaw`
      UPDATE throttles SET expires_at = expires_at - make_interval(secs => ${bucket.refill}) WHERE key = ${this.#key(bucket)}`;
  }

  async refill(bucket: Bucket): Promise<void> {
    await this.db.throttle.deleteMany({ where: { key: this.#key(bucket) } });
  }

  #key({ name }: Bucket): string {
    return this.vault.hash('throttle', name);
  }
}

/** A bucket that is full again by this moment still holds at least one attempt. */
function lastAllowed({ size, refill }: Bucket): Date {
  return addSeconds((size - 1) * refill);
}
