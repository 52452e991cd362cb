import { databaseConnection } from '../directory/connections.ts';
import { canDeliver } from '../directory/features.ts';
import type { TenantSettings } from '../directory/tenant-settings.ts';
import { supportsPasskeys } from '../factors/passkeys.ts';
import type { Services } from '../services.ts';

/** What users may do for themselves: what is switched on, and has the sender that it needs. */
export interface SelfService {
  signUp: boolean;
  changePassword: boolean;
  resetPassword: boolean;
  passwordless: TenantSettings['passwordless'];
  verifiesFirst: boolean;
}

export async function selfService({ db, catalog, reach, issuer }: Services): Promise<SelfService> {
  const [{ options }, { passwordless }] = await Promise.all([databaseConnection(db), catalog.tenantSettings()]);
  return {
    signUp: reach.mail && !options.disable_signup,
    changePassword: !options.disable_self_service_change_password,
    resetPassword: reach.mail && !options.disable_self_service_change_password,
    passwordless: passwordless.filter((way) => (way === 'passkey' ? supportsPasskeys(issuer) : canDeliver(reach, way))),
    verifiesFirst: options.require_email_verification,
  };
}
