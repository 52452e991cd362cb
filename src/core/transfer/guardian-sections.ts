import type { Change } from '../directory/change.ts';
import { InvalidInput } from '../directory/faults.ts';
import { setGuardianFactor, setGuardianPolicies } from '../directory/guardian.ts';
import { putTenantSettings } from '../directory/tenant-settings.ts';
import type { Tenant } from './tenant-schema.ts';

/** Auth0's sections on MFA. Each gives way to the field of `tenant` that says the same. */
export async function applyGuardian(change: Change, file: Tenant): Promise<void> {
  const { tenant, guardianFactors, guardianPolicies, guardianPhoneFactorMessageTypes } = file;
  for (const factor of tenant.mfa_factors ? [] : guardianFactors) {
    await setGuardianFactor(change, factor, guardianFactors).catch((error: unknown) => {
      if (!(error instanceof InvalidInput)) throw error;
      change.notes.push(`the guardian factor ${factor.name} stays off: ${error.message}`);
    });
  }
  if (guardianPolicies.policies && !tenant.mfa_policy) await setGuardianPolicies(change, guardianPolicies.policies);
  const { message_types } = guardianPhoneFactorMessageTypes;
  if (message_types && !tenant.phone_message_types)
    await putTenantSettings(change, { phone_message_types: message_types });
}
