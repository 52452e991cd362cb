import { Secret } from 'otpauth';
import { z } from 'zod';
import { InvalidInput, validate } from '../../../directory/faults.ts';
import { base32Secret } from '../../../factors/totp.ts';
import { type JsonObject, PASSKEYS } from './draft.ts';
import { unpackCredential } from './keycloak-credential.ts';
import { type FactorEntry, totpParameters } from './mfa-factors.ts';

const PASSWORD_TYPES: unknown[] = ['password', 'password-history'];
/** Old exports have the last two. */
const OTP_TYPES: unknown[] = ['otp', 'totp', 'hotp'];
const LEFT_BEHIND = new Map<unknown, string>([
  ['webauthn', PASSKEYS],
  ['webauthn-passwordless', PASSKEYS],
  ['recovery-authn-codes', 'Recovery codes are not imported'],
]);
const ALGORITHMS = { HmacSHA1: 'SHA1', HmacSHA256: 'SHA256', HmacSHA512: 'SHA512' } as const;

const otpSchema = z.object({
  subType: z.literal('totp', 'must be totp').optional(),
  value: z.string('must hold the secret of the OTP credential'),
  secretEncoding: z
    .string()
    .regex(/^base32$/i, 'must be BASE32, or absent')
    .nullish(),
  algorithm: z.enum(['HmacSHA1', 'HmacSHA256', 'HmacSHA512']).default('HmacSHA1'),
  ...totpParameters,
});

function readOtp(credential: JsonObject, path: PropertyKey[]): FactorEntry {
  const data = unpackCredential(credential, path);
  if (credential.type === 'hotp' || data.subType === 'hotp')
    throw new InvalidInput(path, 'is a counter-based (HOTP) second factor, and Keystead has only time-based ones');
  try {
    const { value, secretEncoding, algorithm, digits, period } = validate(otpSchema, data);
    // Unless it says otherwise, Keycloak's key is the text itself, even where that looks like base32.
    const secret = base32Secret.safeParse(secretEncoding ? value : Secret.fromUTF8(value).base32).data;
    if (!secret)
      throw new InvalidInput(
        ['value'],
        `must be an OTP secret of 10 to 160 bytes${secretEncoding ? ', in base32' : ''}`,
      );
    return { totp: { secret, algorithm: ALGORITHMS[algorithm], digits, period } };
  } catch (error) {
    throw error instanceof InvalidInput ? new InvalidInput([...path, ...error.path], error.message) : error;
  }
}

/** Throws for what may be a second factor and cannot come along, since its user would arrive with a password alone. */
export function readKeycloakFactors(credentials: JsonObject[], notes: string[]): FactorEntry[] {
  const entries: FactorEntry[] = [];
  for (const [index, credential] of credentials.entries()) {
    const { type } = credential;
    const note = LEFT_BEHIND.get(type);
    if (note) notes.push(note);
    else if (OTP_TYPES.includes(type)) entries.push(readOtp(credential, ['credentials', index]));
    else if (!PASSWORD_TYPES.includes(type))
      throw new InvalidInput(
        ['credentials', index, 'type'],
        'is unknown, and may be a second factor; remove the credential to import the user without it',
      );
  }
  return entries;
}
