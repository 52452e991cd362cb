import type Provider from 'oidc-provider';
import { errors, type TokenEndpointGrantContext } from 'oidc-provider';
import { scopesToGrant } from '../../../core/access/consent.ts';
import { identityClaims } from '../../../core/access/identity.ts';
import { isPublic } from '../../../core/directory/client-schema.ts';
import { DEFAULT_CONNECTION } from '../../../core/directory/tenant-settings.ts';
import type { Services } from '../../../core/services.ts';
import { epochSeconds } from '../../../platform/time.ts';
import { quote } from '../../refusal.ts';
import { defaultResource, resourceServer } from '../access-tokens.ts';
import { clientOf, decideForUser, originOfRequest, parameter, splitScope, stateOf } from '../context.ts';
import { signInError } from '../dialect/errors.ts';
import { issueIdToken } from '../internals.ts';

/** RFC 6749 section 4.3. The provider has authenticated the client and checked its grant types by now. */
export function registerPasswordGrant(provider: Provider, services: Services): void {
  provider.registerGrantType('password', (ctx) => passwordGrant(services, ctx), [
    'username',
    'password',
    'realm',
    'scope',
    'resource',
  ]);
}

async function passwordGrant(services: Services, ctx: TokenEndpointGrantContext): Promise<void> {
  const { provider } = ctx.oidc;
  const client = clientOf(ctx);
  const attempt = {
    ...originOfRequest(ctx),
    email: required(ctx, 'username'),
    password: required(ctx, 'password'),
    ip: userAddress(ctx),
  };
  await checkRealm(services, parameter(ctx, 'realm'));
  const resource = parameter(ctx, 'resource') ?? (await defaultResource(services, ctx));
  const target = resource
    ? new provider.ResourceServer(resource, await resourceServer(services, ctx, resource))
    : undefined;

  const outcome = await services.signIn.withPassword(client, attempt);
  if ('refused' in outcome) throw signInError(ctx, outcome);
  const { user, methods: amr } = outcome;
  stateOf(ctx).user = user;
  const { api } = stateOf(ctx);

  // As at Auth0, naming no scope asks for all of the API's.
  const asked = splitScope(parameter(ctx, 'scope') ?? (api ? undefined : 'openid'));
  const scopes = scopesToGrant(decideForUser(ctx, asked.length > 0 ? asked : 'all'), api);
  const grant = await services.grants.open({ clientId: client.client_id, user, api, scopes });
  if (!grant) throw signInError(ctx, { refused: 'wrong_credentials' });

  const authTime = epochSeconds();
  const shared = {
    client: ctx.oidc.client,
    accountId: user.user_id,
    grantId: grant.id,
    gty: 'password',
    scope: scopes.join(' '),
  };
  const accessToken = new provider.AccessToken({ ...shared, resourceServer: target });
  ctx.body = {
    access_token: await accessToken.save(),
    token_type: 'Bearer',
    expires_in: accessToken.expiration,
    scope: accessToken.scope,
    id_token: scopes.includes('openid')
      ? await issueIdToken(ctx, { ...identityClaims(user), amr, auth_time: authTime }, scopes)
      : undefined,
    refresh_token: scopes.includes('offline_access')
      ? await new provider.RefreshToken({ ...shared, resource, amr, authTime }).save()
      : undefined,
  };
}

async function checkRealm({ catalog }: Services, realm: string | undefined): Promise<void> {
  if (!realm || realm === DEFAULT_CONNECTION || realm === (await catalog.tenantSettings()).default_directory) return;
  throw new errors.InvalidRequest(
    `Unknown realm ${quote(realm)}. It must be ${DEFAULT_CONNECTION} or the tenant's default_directory.`,
  );
}

function required(ctx: TokenEndpointGrantContext, name: string): string {
  const value = parameter(ctx, name);
  if (!value) throw new errors.InvalidRequest(`missing required parameter '${name}'`);
  return value;
}

/** A server that passes passwords on may name its user's address, so that its users do not share one throttle. */
function userAddress(ctx: TokenEndpointGrantContext): string {
  const client = clientOf(ctx);
  return (client.is_token_endpoint_ip_header_trusted && !isPublic(client) && ctx.get('auth0-forwarded-for')) || ctx.ip;
}
