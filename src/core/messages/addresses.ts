import { isMailable } from '../../platform/messages/message.ts';
import * as field from '../directory/fields.ts';
import { Declined } from '../signin/declined.ts';

const MAX_TYPED_NUMBER_LENGTH = 50;

/** An address that a user typed, in the spelling under which it is stored. */
export function readEmail(typed: string): string {
  const address = field.email.safeParse(typed).data;
  if (!address || !isMailable(address)) throw new Declined('invalid', 'Enter a valid email address.');
  return address;
}

/** A number that a user typed, in E.164 form, with its country if that can be told. */
export async function readPhoneNumber(typed: string): Promise<{ number: string; country?: string }> {
  const { parsePhoneNumberFromString } = await import('libphonenumber-js/min');
  const parsed =
    typed.length <= MAX_TYPED_NUMBER_LENGTH ? parsePhoneNumberFromString(typed.trim(), { extract: false }) : undefined;
  if (!parsed?.isPossible() || parsed.ext || !field.phoneNumber.safeParse(parsed.number).success)
    throw new Declined('invalid', 'Enter a phone number with its country code, such as +1 202 555 0143.');
  return { number: parsed.number, country: parsed.country };
}

/** Enough for its owner to know it by. */
export function masked(address: string): string {
  const at = address.lastIndexOf('@');
  if (at === -1) return 'X'.repeat(Math.max(0, address.length - 4)) + address.slice(-4);
  return `${[...address][0]}****${address.slice(at)}`;
}
