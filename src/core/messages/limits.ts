import { networkOf } from '../../platform/addresses.ts';
import type { Message } from '../../platform/messages/message.ts';
import { addSeconds, DAY, HOUR, MINUTE } from '../../platform/time.ts';
import type { Services } from '../services.ts';
import { Declined, tooMany } from '../signin/declined.ts';
import type { Bucket } from '../signin/throttle.ts';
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

/** Numbers that are no user's factor stop at this share of the day's limit, and leave the rest to those that are. */
const UNPROVED_SHARE = 0.8;

function bucketsOf(kind: 'mail' | 'phone', { to, userId, ip }: Sending): Bucket[] {
  const refill = kind === 'phone' ? HOUR : 6 * MINUTE;
  const ofUser = userId ? [{ name: `${kind} for ${userId}`, size: 10, refill }] : [];
  if (!ip) return ofUser;
  const network = networkOf(ip);
  const ofAddress = userId
    ? [{ name: `${kind} by a user to ${to}`, size: 10, refill }]
    : // One network cannot use up an address, and so keep its owner from a reset.
      [
        { name: `${kind} from ${network} to ${to}`, size: 10, refill },
        { name: `${kind} by anybody to ${to}`, size: 30, refill: refill / 3 },
      ];
  return [{ name: `${kind} from ${network}`, size: 100, refill: kind === 'phone' ? 36 : 6 }, ...ofUser, ...ofAddress];
}

/** Counts one message against its limits. What strangers ask for is counted apart, so they cannot use up a user's codes. */
export async function allowSending(services: Services, sending: Sending): Promise<void> {
  const { throttle, events } = services;
  const kind = sending.channel === 'email' ? 'mail' : 'phone';
  if (!services.reach[kind])
    throw new Declined(
      'forbidden',
      `This server is not set up to send ${kind === 'mail' ? 'email' : 'codes to phones'}.`,
    );
  if (kind === 'phone') await checkCountry(services, sending.to);

  const buckets = bucketsOf(kind, sending);
  const wait = await throttle.takeAll(buckets);
  if (wait) throw tooMany('messages have been sent', wait);
  if (kind === 'mail') return;

  const midnight = addSeconds(DAY, new Date(new Date().toISOString().slice(0, 10)));
  if (await fitsDailyLimit(services, sending, midnight)) return;
  await Promise.all(buckets.map((bucket) => throttle.giveBack(bucket)));
  events.add({ type: 'sendingLimit', description: "The tenant's phone_daily_limit has been reached" });
  const untilMidnight = Math.ceil((midnight.getTime() - Date.now()) / 1000);
  throw new Declined('throttled', 'No more codes can be sent to phones today. Try another way.', untilMidnight);
}

async function checkCountry({ catalog }: Services, number: string): Promise<void> {
  const { phone_allowed_countries: allowed } = await catalog.tenantSettings();
  if (allowed.length > 0 && !allowed.includes((await readPhoneNumber(number)).country ?? ''))
    throw new Declined('invalid', 'Codes cannot be sent to numbers in that country.');
}

async function fitsDailyLimit(
  { catalog, throttle }: Services,
  { ip, isPretence }: Sending,
  ends: Date,
): Promise<boolean> {
  const { phone_daily_limit } = await catalog.tenantSettings();
  const limit = Math.ceil(phone_daily_limit * (ip ? UNPROVED_SHARE : 1));
  return throttle.useQuota(`phone until ${ends.toISOString()}`, limit, ends, isPretence ? 0 : 1);
}
