import { Secret, TOTP } from 'otpauth';
import { z } from 'zod';
import type { TotpSeed } from './factor-store.ts';

/** What every authenticator app can do. */
export const TOTP_DEFAULTS = { algorithm: 'SHA1', digits: 6, period: 30 } as const;

/** A seed that was made elsewhere, in its one spelling. The one in Auth0's own example has 15 characters. */
export const base32Secret = z
  .string('must be a string')
  .overwrite((typed) => typed.replace(/[\s=]/g, '').toUpperCase())
  .regex(/^[A-Z2-7]{15,256}$/, 'must be 15 to 256 characters of base32');

export function newSeed(): TotpSeed {
  return { ...TOTP_DEFAULTS, secret: new Secret({ size: 20 }).base32 };
}

/** What a QR code holds. A colon would end the site's name early. */
export function seedUri({ secret, algorithm, digits, period }: TotpSeed, site: string, account: string): string {
  const [issuer, label] = [site, account].map((name) => name.replaceAll(':', ' ').slice(0, 80).toWellFormed());
  return new TOTP({ secret, algorithm, digits, period, issuer, label }).toString();
}

/** The time step of a code, if it is the current one or a neighbour (RFC 6238 section 5.2). */
export function stepOf({ secret, algorithm, digits, period }: TotpSeed, code: string): number | undefined {
  if (!/^\d+$/.test(code)) return undefined;
  const totp = new TOTP({ secret, algorithm, digits, period });
  const timestamp = Date.now();
  const delta = totp.validate({ token: code, timestamp, window: 1 });
  return delta === null ? undefined : totp.counter({ timestamp }) + delta;
}
