import type Provider from 'oidc-provider';
import { errors, type TokenEndpointGrantContext } from 'oidc-provider';
import { takesOwnUsers } from '../../../core/directory/client-rules.ts';
import type { Client } from '../../../core/directory/client-schema.ts';
import { DEFAULT_CONNECTION } from '../../../core/directory/tenant-settings.ts';
import type { Upstream } from '../../../core/directory/upstream-schema.ts';
import { type Passage, signInAs, withDirectoryPassword } from '../../../core/federation/arrival.ts';
import type { Services } from '../../../core/services.ts';
import type { PasswordAttempt } from '../../../core/signin/password-factor.ts';
import type { SignInOutcome } from '../../../core/signin/pipeline.ts';
import { quote } from '../../refusal.ts';
import { clientOf, parameter } from '../context.ts';
import { inProviderTerms, signInError } from '../dialect/errors.ts';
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
  const client = clientOf(ctx);
  const upstream = await directoryOf(services, client, parameter(ctx, 'realm'));
  const request = await readTokenRequest(services, ctx);
  const outcome = upstream
    ? await inProviderTerms(ctx, atDirectory(services, { client, upstream, origin: userOrigin(ctx) }, attempt), '')
    : await services.signIn.withPassword(client, attempt);
  if ('refused' in outcome) throw signInError(ctx, outcome);
  await concludeLogin(services, ctx, outcome, request);
}

async function atDirectory(services: Services, passage: Passage, attempt: PasswordAttempt): Promise<SignInOutcome> {
  const found = await withDirectoryPassword(services, passage, attempt);
  return 'refused' in found ? found : signInAs(services, passage, found);
}

/** The LDAP connection that a realm names. Undefined for Keystead's own users. */
async function directoryOf({ catalog }: Services, client: Client, realm?: string): Promise<Upstream | undefined> {
  if (!realm || realm === DEFAULT_CONNECTION || realm === (await catalog.tenantSettings()).default_directory) {
    if (takesOwnUsers(client)) return undefined;
    throw new errors.InvalidRequest('The database connection is disabled for this client. Name another as realm.');
  }
  const upstream = (await catalog.upstreams(client)).find(({ name, strategy }) => name === realm && strategy === 'ad');
  if (upstream) return upstream;
  throw new errors.InvalidRequest(
    `Unknown realm ${quote(realm)}. It must be ${DEFAULT_CONNECTION}, the tenant's default_directory or an LDAP connection of this client.`,
  );
}
