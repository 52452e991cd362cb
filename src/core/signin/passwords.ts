import { availableParallelism } from 'node:os';
import argon2 from 'argon2';
import pLimit from 'p-limit';
import { Overloaded } from '../../platform/errors.ts';
import { randomSecret } from '../../platform/random.ts';

const COST = { type: argon2.argon2id, memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 } as const;
export const MAX_WAITING = 200;

export interface Hasher {
  hash(password: string): Promise<string>;
  /** Takes as long without a hash as with one, so that timing does not tell who has an account. */
  verify(hash: string | null | undefined, password: string): Promise<boolean>;
}

// Keyboards differ in how they compose accented letters.
const normalise = (password: string): string => password.normalize('NFC');

const hasher: Hasher = {
  hash: (password) => argon2.hash(normalise(password), COST),
  async verify(hash, password) {
    if (hash) return argon2.verify(hash, normalise(password));
    await hasher.hash(randomSecret());
    return false;
  },
};

/** Bounds hashing, which shares libuv's threads with token signing and DNS. Two threads are always left for those. */
export class Passwords {
  readonly #limit;

  constructor(threadPoolSize: number) {
    this.#limit = pLimit(Math.max(1, Math.min(availableParallelism(), threadPoolSize - 2)));
  }

  /** Runs `work` when a slot is free. */
  async withHasher<Result>(work: (hasher: Hasher) => Promise<Result>): Promise<Result> {
    if (this.#limit.pendingCount >= MAX_WAITING) throw new Overloaded('too many passwords are waiting to be checked');
    return this.#limit(work, hasher);
  }
}
