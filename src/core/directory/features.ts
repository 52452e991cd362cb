import type { Reach } from '../../platform/messages/senders.ts';
import { InvalidInput } from './faults.ts';

/** A feature was to be switched on whose messages could go nowhere. */
export class NoSender extends InvalidInput {}

const MENDS = { mail: 'SMTP_URL', phone: 'SMS_WEBHOOK_URL or the TWILIO_ settings' };

/** The sender behind each entry of `mfa_factors` and `passwordless` that has one. */
const SENDERS = new Map<string, keyof Reach>([
  ['email', 'mail'],
  ['phone', 'phone'],
  ['sms', 'phone'],
]);

export function canDeliver(reach: Reach, feature: string): boolean {
  const sender = SENDERS.get(feature);
  return !sender || reach[sender];
}

export function requireSender(reach: Reach, feature: string, path: PropertyKey[], name = feature): void {
  const sender = SENDERS.get(feature);
  if (sender && !reach[sender]) throw new NoSender(path, `${name} needs a way to send messages; set ${MENDS[sender]}`);
}
