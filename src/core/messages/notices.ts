import { DAY } from '../../platform/time.ts';
import type { Change } from '../directory/change.ts';
import type { Profile } from '../directory/user-schema.ts';
import { queueMessage } from './outbox.ts';
import type { Wording } from './wording.ts';

/** Tells a user that the way they sign in has changed, in case it was somebody else. */
export async function notify(
  change: Change,
  wording: Wording,
  { email, email_verified }: Profile,
  what: string,
): Promise<void> {
  if (change.reach.mail && email && email_verified) await queueMessage(change, wording.notice(email, what), DAY);
}
