export interface Mail {
  channel: 'email';
  to: string;
  subject: string;
  text: string;
}

export type PhoneChannel = 'sms' | 'voice';

export interface PhoneMessage {
  channel: PhoneChannel;
  to: string;
  code: string;
  text: string;
}

export type Message = Mail | PhoneMessage;

/** @param id The same for every attempt at one message. */
export type Sender<Sent extends Message = Message> = (message: Sent, id: string) => Promise<void>;

/** The carrier has refused this message, and would refuse it again. */
export class Undeliverable extends Error {}

/** Mail software reads these characters as syntax, and would deliver to another address than the one that is stored. */
export function isMailable(address: string): boolean {
  return /^[^\s@<>()[\]\\,;:"\p{C}]+@[a-z\d]([a-z\d._-]*[a-z\d])?$/u.test(address);
}
