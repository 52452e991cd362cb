import type Provider from 'oidc-provider';
import { errors, type TokenEndpointGrantContext } from 'oidc-provider';
import { DEFAULT_CONNECTION } from '../../../core/directory/tenant-settings.ts';
import type { Services } from '../../../core/services.ts';
import { quote } from '../../refusal.ts';
import { clientOf, parameter } from '../context.ts';
import { signInError } from '../dialect/errors.ts';
import { concludeLogin, REQUEST_PARAMETERS, readTokenRequest, required, userOrigin } from './direct-login.ts';

/** RFC 6749 section 4.3. The provider has authenticated the client and checked its grant types by now. */
export function registerPasswordGrant(provider: Provider, services: Services): void {
  provider.registerGrantType('password', (ctx) => passwordGrant(services, ctx), [
    'username',
    'password',
    'realm',
    ...REQUEST_PARAMETERS,
  ]);
}

async function passwordGrant(services: Services, ctx: TokenEndpointGrantContext): Promise<void> {
  const attempt = { ...userOrigin(ctx), email: required(ctx, 'username'), password: required(ctx, 'password') };
  await checkRealm(services, parameter(ctx, 'realm'));
  const request = await readTokenRequest(services, ctx);
  const outcome = await services.signIn.withPassword(clientOf(ctx), attempt);
  if ('refused' in outcome) throw signInError(ctx, outcome);
  await concludeLogin(services, ctx, outcome, request);
}

async function checkRealm({ catalog }: Services, realm: string | undefined): Promise<void> {
  if (!realm || realm === DEFAULT_CONNECTION || realm === (await catalog.tenantSettings()).default_directory) return;
  throw new errors.InvalidRequest(
    `Unknown realm ${quote(realm)}. It must be ${DEFAULT_CONNECTION} or the tenant's default_directory.`,
  );
}
