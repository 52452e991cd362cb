import { availableParallelism } from 'node:os';
import argon2 from 'argon2';
import pLimit, { type LimitFunction } from 'p-limit';
import { Overloaded } from '../../platform/errors.ts';
import { randomSecret } from '../../platform/random.ts';
import type { ForeignHash } from './foreign/hash-schema.ts';
import { matchesForeign } from './foreign/verify.ts';

const COST = { type: argon2.argon2id, memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 } as const;
/** For one caller. */
export const MAX_WAITING = 200;
const MAX_WAITING_IN_ALL = 1000;

export interface Hasher {
  hash(password: string): Promise<string>;
  /** Takes as long without a hash as with one, so that timing does not tell who has an account. */
  verify(hash: string | null | undefined, password: string): Promise<boolean>;
  /** Checks an imported hash. If the password is right, answers with our own hash of it. */
  adopt(foreign: ForeignHash, password: string): Promise<string | undefined>;
}

// Keyboards differ in how they compose accented letters.
const normalise = (password: string): string => password.normalize('NFC');

const unbounded: Hasher = {
  hash: (password) => argon2.hash(normalise(password), COST),
  async verify(hash, password) {
    if (hash) return argon2.verify(hash, normalise(password));
    await unbounded.hash(randomSecret());
    return false;
  },
  async adopt(foreign, password) {
    const isRight = await matchesForeign(foreign, password);
    // Also for a wrong password: an answer at the speed of MD5 would tell who has an account.
    const own = await unbounded.hash(password);
    return isRight ? own : undefined;
  },
};

/** Bounds hashing, which shares libuv's threads with token signing and DNS. Two threads are always left for those. */
export class Passwords {
  readonly #hashing: LimitFunction;
  /** Two more than may hash, so that no core idles while a caller is at the database. */
  readonly #slots: LimitFunction;
  readonly #hasher: Hasher = {
    hash: (password) => this.#hashing(unbounded.hash, password),
    verify: async (hash, password) => this.#noted(await this.#hashing(unbounded.verify, hash, password)),
    adopt: async (foreign, password) => this.#noted(await this.#hashing(unbounded.adopt, foreign, password)),
  };
  readonly #queues = new Map<string, { turn: LimitFunction; members: number }>();
  readonly #mostAtOnce: number;
  #waiting = 0;
  /** Of about the last ten checks. */
  #shareWrong = 0;

  constructor(threadPoolSize: number) {
    this.#mostAtOnce = Math.max(1, Math.min(availableParallelism(), threadPoolSize - 2));
    this.#hashing = pLimit(this.#mostAtOnce);
    this.#slots = pLimit(this.#mostAtOnce + 2);
  }

  /** While most passwords are wrong, as in a flood of guesses, one core is kept free for everything else. */
  #noted<Result>(result: Result): Result {
    this.#shareWrong += ((result ? 0 : 1) - this.#shareWrong) / 10;
    const cores = availableParallelism() - (this.#shareWrong > 0.5 ? 1 : 0);
    this.#hashing.concurrency = Math.max(1, Math.min(this.#mostAtOnce, cores));
    return result;
  }

  get load(): { running: number; waiting: number } {
    const running = this.#hashing.activeCount;
    return { running, waiting: this.#waiting - running };
  }

  /** Runs `work` when a slot is free. Each caller has a queue of its own and they take turns, so none crowds out the rest. */
  async withHasher<Result>(work: (hasher: Hasher) => Promise<Result>, caller = 'the server'): Promise<Result> {
    // Each holds one of an account's ten attempts while it waits for its hash.
    const atOnce = Math.min(this.#slots.concurrency, Math.max(this.#mostAtOnce, 8));
    const queue = this.#queues.get(caller) ?? { turn: pLimit(atOnce), members: 0 };
    if (queue.turn.pendingCount >= MAX_WAITING || this.#waiting >= MAX_WAITING_IN_ALL) {
      throw new Overloaded('too many passwords are waiting to be checked');
    }
    this.#queues.set(caller, queue);
    queue.members++;
    this.#waiting++;
    try {
      return await queue.turn(() => this.#slots(work, this.#hasher));
    } finally {
      this.#waiting--;
      if (--queue.members === 0) this.#queues.delete(caller);
    }
  }
}
