import { networkOf } from '../../platform/addresses.ts';
import { MINUTE } from '../../platform/time.ts';
import type { AuditEvent } from '../audit/audit.ts';
import type { Services } from '../services.ts';
import { tooMany } from './declined.ts';
import type { Bucket } from './throttle.ts';

/** A user who is giving a second factor, or the address of a passwordless login. */
type Owner = { userId: string } | { address: string };

/** No address or username starts like this, so the subject of a password's bucket is never the same. */
export const codeSubject = (owner: Owner): string =>
  'userId' in owner ? `@codes@user ${owner.userId}` : `@codes@address ${owner.address}`;

/** Runs one guess at a code, which counts unless it is right. Neither a right password nor a new code gives guesses back. */
export async function guessCode<Result>(
  { throttle, events }: Pick<Services, 'throttle' | 'events'>,
  owner: Owner,
  about: Partial<AuditEvent>,
  guess: () => Promise<Result | undefined>,
): Promise<Result | undefined> {
  const subject = codeSubject(owner);
  const buckets: Bucket[] = [{ name: subject, size: 10, refill: 6 * MINUTE, guards: { subject, network: 'any' } }];
  // No password stands before these, so a stranger could otherwise try ten codes on each of many addresses.
  if ('address' in owner) buckets.push({ name: `codes from ${networkOf(about.ip ?? '')}`, size: 100, refill: MINUTE });
  const wait = await throttle.takeAll(buckets);
  if (wait) {
    events.add({ ...about, type: 'throttledCodes', description: 'Too many wrong codes' });
    throw tooMany('wrong codes', wait);
  }
  const result = await guess();
  if (result) await Promise.all(buckets.map((bucket) => throttle.giveBack(bucket)));
  return result;
}

/** Phones and password managers put spaces and dashes into codes. */
export function tidyCode(typed: string): string {
  return typed.replace(/[\s-]/g, '').toUpperCase();
}
