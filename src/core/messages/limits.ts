import { networkOf } from '../../platform/addresses.ts';
import type { Message } from '../../platform/messages/message.ts';
import { addSeconds, DAY, HOUR, MINUTE } from '../../platform/time.ts';
import type { Services } from '../services.ts';
import { Declined, tooMany } from '../signin/declined.ts';
import { readPhoneNumber } from './addresses.ts';

export interface Sending {
  channel: Message['channel'];
  to: string;
  /** The user who asks, once a first factor has shown who that is. */
  userId?: string;
  /** Where the request came from. Absent if the address is one that the user has already proved to own. */
  ip?: string;
  /** The address has no account, so nothing will be sent. It is counted all the same, or the limits would tell. */
  isPretence?: boolean;
}

/** Counts one message against its limits. What strangers ask for is counted apart, so they cannot use up a user's codes. */
export async function allowSending(services: Services, sending: Sending): Promise<void> {
  const { channel, to, userId, ip } = sending;
  const kind = channel === 'email' ? 'mail' : 'phone';
  if (!services.reach[kind])
    throw new Declined(
      'forbidden',
      `This server is not set up to send ${kind === 'mail' ? 'email' : 'codes to phones'}.`,
    );
  if (kind === 'phone') await checkCountry(services, to);

  const shape = { size: 10, refill: kind === 'phone' ? HOUR : 6 * MINUTE };
  const asker = userId ? 'a user' : 'anybody';
  const wait = await services.throttle.takeAll([
    ...(ip ? [{ name: `${kind} from ${networkOf(ip)}`, size: 100, refill: kind === 'phone' ? 36 : 6 }] : []),
    ...(userId ? [{ name: `${kind} for ${userId}`, ...shape }] : []),
    ...(ip ? [{ name: `${kind} by ${asker} to ${to}`, ...shape }] : []),
  ]);
  if (wait) throw tooMany('messages have been sent', wait);
  if (kind === 'phone') await countTowardsDailyLimit(services, sending);
}

async function checkCountry({ catalog }: Services, number: string): Promise<void> {
  const { phone_allowed_countries: allowed } = await catalog.tenantSettings();
  if (allowed.length > 0 && !allowed.includes((await readPhoneNumber(number)).country ?? ''))
    throw new Declined('invalid', 'Codes cannot be sent to numbers in that country.');
}

async function countTowardsDailyLimit({ catalog, throttle, events }: Services, { isPretence }: Sending): Promise<void> {
  const { phone_daily_limit } = await catalog.tenantSettings();
  const day = new Date().toISOString().slice(0, 10);
  const midnight = addSeconds(DAY, new Date(day));
  if (await throttle.useQuota(`phone on ${day}`, phone_daily_limit, midnight, isPretence ? 0 : 1)) return;
  events.add({ type: 'sendingLimit', description: "The tenant's phone_daily_limit has been reached" });
  const wait = Math.ceil((midnight.getTime() - Date.now()) / 1000);
  throw new Declined('throttled', 'No more codes can be sent to phones today. Try another way.', wait);
}
