// Auth0's names for the tenant's MFA settings, so that its exports and its deploy CLI work.
import { z } from 'zod';
import type { Reach } from '../../platform/messages/senders.ts';
import type { Change } from './change.ts';
import { InvalidInput } from './faults.ts';
import { canDeliver, requireSender } from './features.ts';
import { adjust } from './holdings.ts';
import { findTenantSettings, putTenantSettings, type TenantSettings } from './tenant-settings.ts';

const FACTORS = {
  otp: 'otp',
  sms: 'phone',
  email: 'email',
  'webauthn-roaming': 'passkey',
  'webauthn-platform': 'passkey',
  'recovery-code': 'recovery-code',
  'push-notification': undefined,
  duo: undefined,
} as const;

export const guardianFactor = z.object({
  name: z.enum(Object.keys(FACTORS) as (keyof typeof FACTORS)[]),
  enabled: z.boolean(),
});
/** Nothing here scores a login's risk, so `confidence-score` asks every time. */
export const guardianPolicies = z.array(z.enum(['all-applications', 'confidence-score'])).max(10);

type GuardianFactor = z.output<typeof guardianFactor>;

export function viewGuardianFactors({ mfa_factors }: TenantSettings, reach: Reach): GuardianFactor[] {
  return guardianFactor.shape.name.options.map((name) => {
    const type = FACTORS[name];
    return { name, enabled: type !== undefined && mfa_factors.includes(type) && canDeliver(reach, type) };
  });
}

/** @param others Set with it. A passkey has two names, and is on if either is. */
export async function setGuardianFactor(
  change: Change,
  { name, enabled }: GuardianFactor,
  others: GuardianFactor[] = [],
): Promise<void> {
  const type = FACTORS[name];
  if (!type && enabled) throw new InvalidInput([], `Keystead does not offer ${name}`);
  if (!type) return;
  if (enabled) requireSender(change.reach, type, [], name);
  const isOn = enabled || others.some((other) => other.enabled && FACTORS[other.name] === type);
  const { mfa_factors } = await findTenantSettings(change.tx);
  await putTenantSettings(change, { mfa_factors: adjust(mfa_factors, isOn ? 'add' : 'remove', [type]) });
}

export function viewGuardianPolicies({ mfa_policy }: TenantSettings): z.output<typeof guardianPolicies> {
  return mfa_policy === 'always' ? ['all-applications'] : [];
}

/** An empty list does not mean `never`: users who have a factor are still asked for it. */
export async function setGuardianPolicies(change: Change, policies: z.output<typeof guardianPolicies>): Promise<void> {
  const { mfa_policy } = await findTenantSettings(change.tx);
  if (policies.length > 0) await putTenantSettings(change, { mfa_policy: 'always' });
  else if (mfa_policy === 'always') await putTenantSettings(change, { mfa_policy: 'when_enrolled' });
}
