import { selfService } from '../accounts/self-service.ts';
import type { Origin } from '../audit/audit.ts';
import type { Client } from '../directory/client-schema.ts';
import { findUser } from '../directory/user-lookup.ts';
import { verifyAssertion } from '../factors/passkeys.ts';
import type { Services } from '../services.ts';
import { Declined } from './declined.ts';
import type { SignInOutcome } from './pipeline.ts';

/** A passkey that has checked its user is two factors in one: the device, and its PIN or fingerprint. */
export async function signInWithPasskey(
  services: Services,
  client: Client,
  { flowId, credential, origin }: { flowId: string; credential: string; origin: Origin },
): Promise<SignInOutcome> {
  if (!(await selfService(services)).passwordless.includes('passkey'))
    throw new Declined('forbidden', 'Signing in with a passkey is not switched on.');
  const assertion = await verifyAssertion(services, flowId, credential);
  const user = assertion && (await findUser(services.db, assertion.factor.user_id));
  if (!user) {
    services.events.add({
      type: 'failedLogin',
      description: 'Unknown or invalid passkey',
      client_id: client.client_id,
      client_name: client.name,
      ...origin,
    });
    return { refused: 'wrong_credentials' };
  }
  const proof = { userId: user.user_id, signOuts: user.sign_outs, methods: [assertion.method, 'user', 'mfa'] };
  return services.signIn.withProof(client, proof, origin);
}
