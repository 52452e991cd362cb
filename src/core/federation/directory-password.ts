import { networkOf } from '../../platform/addresses.ts';
import { evenly } from '../accounts/evenly.ts';
import { normaliseEmail } from '../directory/fields.ts';
import { upstreamUserId } from '../directory/strategies.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { MAX_PASSWORD_LENGTH } from '../directory/user-schema.ts';
import type { Services } from '../services.ts';
import {
  accountBucket,
  MAX_TYPED_EMAIL_LENGTH,
  networkBucket,
  type PasswordAttempt,
  type PasswordResult,
} from '../signin/password-factor.ts';
import { findOwner } from './identities.ts';
import type { Received } from './profile.ts';

export type DirectoryResult =
  | ({ result: 'right' } & Received)
  | { result: 'wrong'; userId?: string; why: string }
  | Extract<PasswordResult, { result: 'throttled' }>;

/** Checks a password at an LDAP connection, under the throttle that Keystead's own passwords have. */
export async function checkDirectoryPassword(
  { db, throttle, outbound }: Services,
  upstream: Upstream,
  { email: typed, password, ip }: PasswordAttempt,
): Promise<DirectoryResult> {
  const network = networkOf(ip);
  const forNetwork = networkBucket(network);
  const networkWait = await throttle.takeAll([forNetwork]);
  if (networkWait) return { result: 'throttled', bucket: 'network', retryAfter: networkWait };
  const username = typed.trim();
  if (!username || username.length > MAX_TYPED_EMAIL_LENGTH || password.length > MAX_PASSWORD_LENGTH)
    return { result: 'wrong', why: 'the name is empty, or it or the password is too long' };

  const { LdapSession } = await import('./ldap.ts');
  return evenly(async () => {
    using session = new LdapSession(outbound, upstream);
    const found = await session.find(username);
    const subject = found?.profile.subject;
    const userId = subject && (await findOwner(db, upstream, subject))?.user_id;
    // By the entry and not by what was typed, since a directory takes many spellings of one name.
    const account =
      userId ?? (subject ? upstreamUserId(upstream, subject) : `${upstream.id} ${normaliseEmail(username)}`);
    const forAccount = accountBucket(network, account);
    const retryAfter = await throttle.takeAll([forAccount]);
    if (retryAfter) return { result: 'throttled', bucket: 'account', retryAfter, userId };
    if (!found) return { result: 'wrong', why: 'the search found no entry with that name, or more than one' };
    if (!(await found.hasPassword(password)))
      return { result: 'wrong', userId, why: 'the server refused the password' };
    await throttle.settle(forAccount, forNetwork);
    return { result: 'right', profile: found.profile, claims: found.claims };
  });
}
