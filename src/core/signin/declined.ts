import { MINUTE } from '../../platform/time.ts';

export type Reason =
  'invalid' | 'weak_password' | 'wrong' | 'expired' | 'forbidden' | 'stale' | 'throttled' | 'unavailable';

/** A no to something that a user tried. Its message is written for that user, in ASCII, and tells a stranger nothing. */
export class Declined extends Error {
  constructor(
    readonly reason: Reason,
    message: string,
    readonly retryAfter?: number,
  ) {
    super(message);
  }
}

export function tooMany(what: string, seconds: number): Declined {
  const wait = new Intl.RelativeTimeFormat('en').format(Math.ceil(seconds / MINUTE), 'minute');
  return new Declined('throttled', `Too many ${what}. Try again ${wait}.`, seconds);
}
