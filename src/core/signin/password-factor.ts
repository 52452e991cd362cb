import { networkOf } from '../../platform/addresses.ts';
import type { Database } from '../../platform/database/connect.ts';
import { MINUTE } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';
import { normaliseEmail } from '../directory/fields.ts';
import { type Credentials, findCredentials } from '../directory/user-lookup.ts';
import { MAX_PASSWORD_LENGTH } from '../directory/user-schema.ts';
import { isForeign, openForeign } from './foreign/stored-hash.ts';
import { readsWhole } from './foreign/verify.ts';
import type { Hasher, Passwords } from './passwords.ts';
import type { Bucket, Throttle } from './throttle.ts';

export const MAX_TYPED_EMAIL_LENGTH = 1000;
export const ACCOUNT_BUCKET = { size: 10, refill: 6 * MINUTE };

/** No bucket is for the account alone: a stranger could empty it and lock the owner out. */
export function accountBucket(network: string, subject: string): Bucket {
  return { name: `password ${network} ${subject}`, ...ACCOUNT_BUCKET, guards: { subject, network } };
}

export function networkBucket(network: string): Bucket {
  return { name: `password ${network}`, size: 500, refill: 6 };
}

export interface PasswordAttempt {
  /** Or a username. */
  email: string;
  password: string;
  ip: string;
  user_agent?: string;
}

export type PasswordResult =
  | { result: 'right'; userId: string; signOuts: number }
  | { result: 'wrong'; userId?: string }
  | { result: 'throttled'; retryAfter: number; bucket: 'account' | 'network'; userId?: string };

/** Checks a password under the throttle. An unknown address is counted, hashed and answered like a known one. */
export class PasswordFactor {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly passwords: Passwords,
    private readonly throttle: Throttle,
  ) {}

  async check({ email: typed, password, ip }: PasswordAttempt): Promise<PasswordResult> {
    // What is too long to be anybody's is counted like any other wrong guess.
    const email = typed.length > MAX_TYPED_EMAIL_LENGTH ? '' : normaliseEmail(typed);
    const network = networkOf(ip);
    const [forAccount, forNetwork] = [accountBucket(network, email), networkBucket(network)];

    const throttled = async (bucket: Bucket, retryAfter = bucket.refill): Promise<PasswordResult> => ({
      result: 'throttled',
      retryAfter,
      bucket: bucket === forAccount ? 'account' : 'network',
      userId: bucket === forAccount ? (await findCredentials(this.db, email))?.user_id : undefined,
    });
    const longest = await this.throttle.longestWait([forAccount, forNetwork]);
    if (longest) return throttled(longest.bucket, longest.seconds);

    // Attempts are taken only once a slot is free. Taken while queueing, a burst of right passwords would run them out.
    const attempt = async (hasher: Hasher): Promise<PasswordResult> => {
      const empty = await this.throttle.take([forAccount, forNetwork]);
      if (empty) return throttled(empty);

      const credentials = await findCredentials(this.db, email);
      const isRight = password.length <= MAX_PASSWORD_LENGTH && (await this.#verify(hasher, credentials, password));
      if (!credentials || !isRight) return { result: 'wrong', userId: credentials?.user_id };

      await this.throttle.settle(forAccount, forNetwork);
      return { result: 'right', userId: credentials.user_id, signOuts: credentials.sign_outs };
    };
    return this.passwords.withHasher(attempt, network);
  }

  /** An imported hash gives way to our own the first time that it is matched. */
  async #verify(hasher: Hasher, credentials: Credentials | undefined, password: string): Promise<boolean> {
    const stored = credentials?.password_hash;
    if (!credentials || !isForeign(stored)) return hasher.verify(stored, password);

    const foreign = openForeign(this.vault, credentials.user_id, stored);
    const own = await hasher.adopt(foreign, password);
    if (!own) return false;
    // Stored now, a slip would lock the real password out.
    if (!readsWhole(foreign, password)) return true;
    // The password is the same, so nobody is signed out. One that was changed meanwhile stays.
    await this.db.$executeRaw`
      UPDATE users SET password_hash = ${own} WHERE user_id = ${credentials.user_id} AND password_hash = ${stored}`;
    return true;
  }
}
