// Auth0's `mfa_factors`. Keystead adds the parameters of a TOTP seed, where they are not the usual ones.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { isMailable } from '../../../../platform/messages/message.ts';
import * as field from '../../../directory/fields.ts';
import { type FactorSecret, factorIdentity, MAX_FACTORS } from '../../../factors/factor-store.ts';
import { base32Secret, TOTP_DEFAULTS } from '../../../factors/totp.ts';

/** A passkey works only on the host that it was made for. */
export type PortableFactor = Exclude<FactorSecret, { type: 'passkey' }>;

const DIGITS = 'must be 6, 7 or 8';
const PERIOD = 'must be 1 to 3600 seconds';
const ONE_KIND = 'must have exactly one of totp, phone and email';

export const totpParameters = {
  digits: z.int(DIGITS).min(6, DIGITS).max(8, DIGITS).default(TOTP_DEFAULTS.digits),
  period: z.int(PERIOD).min(1, PERIOD).max(3600, PERIOD).default(TOTP_DEFAULTS.period),
};

/** An unknown key may change what a code is. Zod's own message would quote it, and it may be a seed. */
function only<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, `must be an object with no keys but ${Object.keys(shape).join(', ')}`);
}

const entrySchema = only({
  totp: only({
    secret: base32Secret,
    algorithm: z.enum(['SHA1', 'SHA256', 'SHA512']).default(TOTP_DEFAULTS.algorithm),
    ...totpParameters,
  }).optional(),
  phone: only({ value: field.phoneNumber }).optional(),
  email: only({ value: field.email.refine(isMailable, 'must be an address that mail can be sent to') }).optional(),
}).refine((entry) => Object.keys(entry).length === 1, ONE_KIND);

export type FactorEntry = z.input<typeof entrySchema>;

function factorsOf({ totp, phone, email }: z.output<typeof entrySchema>): PortableFactor[] {
  if (totp) return [{ type: 'otp', ...totp }];
  if (phone) return [{ type: 'phone', address: phone.value }];
  return email ? [{ type: 'email', address: email.value }] : [];
}

/** A factor that is listed twice counts once. A user cannot hold one seed in two forms, and neither may be dropped. */
function withoutRepeats(factors: PortableFactor[], context: z.RefinementCtx): PortableFactor[] {
  const distinct = new Map(factors.map((factor) => [factorIdentity(factor), factor]));
  if (factors.some((factor) => !isDeepStrictEqual(factor, distinct.get(factorIdentity(factor)))))
    context.addIssue('must not have one TOTP secret twice with different parameters');
  return [...distinct.values()];
}

export const mfaFactorsSchema = z
  .array(entrySchema, 'must be a list')
  .max(MAX_FACTORS, `must have at most ${MAX_FACTORS} entries`)
  .transform((entries, context) => withoutRepeats(entries.flatMap(factorsOf), context));

export function entryOf(factor: PortableFactor): FactorEntry {
  if (factor.type !== 'otp') return { [factor.type]: { value: factor.address } };
  const { secret, algorithm, digits, period } = factor;
  return {
    totp: {
      secret,
      ...(algorithm !== TOTP_DEFAULTS.algorithm && { algorithm }),
      ...(digits !== TOTP_DEFAULTS.digits && { digits }),
      ...(period !== TOTP_DEFAULTS.period && { period }),
    },
  };
}
