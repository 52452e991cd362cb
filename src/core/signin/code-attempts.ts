import { MINUTE } from '../../platform/time.ts';
import type { AuditEvent } from '../audit/audit.ts';
import type { Services } from '../services.ts';
import { tooMany } from './declined.ts';

/** No address or username starts like this, so the subject of a password's bucket is never the same. */
export const codeSubject = (owner: string): string => `@codes@${owner}`;

/**
 * Runs one guess at a code, which counts unless it is right. Neither a right password nor a new code gives guesses back.
 * @param owner A user's id, or the address of a passwordless login.
 */
export async function guessCode<Result>(
  { throttle, events }: Pick<Services, 'throttle' | 'events'>,
  owner: string,
  about: Partial<AuditEvent>,
  guess: () => Promise<Result | undefined>,
): Promise<Result | undefined> {
  const subject = codeSubject(owner);
  const bucket = { name: subject, size: 10, refill: 6 * MINUTE, guards: { subject, network: 'any' } };
  const wait = await throttle.takeAll([bucket]);
  if (wait) {
    events.add({ ...about, type: 'throttledCodes', description: 'Too many wrong codes' });
    throw tooMany('wrong codes', wait);
  }
  const result = await guess();
  if (result) await throttle.giveBack(bucket);
  return result;
}

/** Phones and password managers put spaces and dashes into codes. */
export function tidyCode(typed: string): string {
  return typed.replace(/[\s-]/g, '').toUpperCase();
}
