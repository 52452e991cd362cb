import { randomBytes, randomInt } from 'node:crypto';

export function randomId(): string {
  return randomBytes(12).toString('hex');
}

/** 256 bits, in characters that survive URLs, shells and Basic authentication without escaping. */
export function randomSecret(): string {
  return randomBytes(32).toString('hex');
}

/** For people to type. */
export function randomCode(length = 6, alphabet = '0123456789'): string {
  return Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join('');
}
