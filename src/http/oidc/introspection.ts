import type { AccessToken, ClientCredentials, KoaContextWithOIDC, RefreshToken } from 'oidc-provider';
import { decideAccess, type Subject } from '../../core/access/decide.ts';
import { roleNames } from '../../core/access/identity.ts';
import { grantObstacle } from '../../core/directory/client-rules.ts';
import { type Client, isPublic } from '../../core/directory/client-schema.ts';
import type { Services } from '../../core/services.ts';
import { epochSeconds } from '../../platform/time.ts';
import { clientOf, splitScope, stateOf } from './context.ts';

type Token = AccessToken | ClientCredentials | RefreshToken;

function audienceOf(ctx: KoaContextWithOIDC, token: Token): string | undefined {
  return (
    (token.kind === 'RefreshToken' ? stateOf(ctx).refreshToken?.grant.audience : [token.aud].flat()[0]) ?? undefined
  );
}

/** A client may introspect and revoke its own tokens and, if it stands for an API, the access tokens for that API. */
export function concernsCaller(ctx: KoaContextWithOIDC, token: Token): boolean {
  const caller = clientOf(ctx);
  if (token.clientId === caller.client_id) return true;
  return (
    token.kind !== 'RefreshToken' && !isPublic(caller) && caller.resource_server_identifier === audienceOf(ctx, token)
  );
}

/** Whether a token is still active. If so, it is cut down to what the access decision would give it today. */
export async function reassess(services: Services, ctx: KoaContextWithOIDC, token: Token): Promise<boolean> {
  const audience = audienceOf(ctx, token);
  const client = await services.catalog.client(token.clientId ?? '');
  const api = audience ? await services.catalog.api(audience) : undefined;
  // A client that was deleted and made again under the same id does not inherit the old one's tokens.
  if (!client || token.iat < epochSeconds(client.created_at) || (audience && !api)) return false;
  const subject = await subjectOf(services, client, token, audience ?? '');
  if (!subject) return false;

  const decision = decideAccess({ client, api, subject, scopes: splitScope(token.scope) });
  if (token.kind === 'RefreshToken' && !decision.scopes.includes('offline_access')) return false;

  token.scope = decision.scopes.join(' ');
  if (token.kind !== 'RefreshToken' && token.extra) {
    const stillHeld = (claimed: unknown, held: string[]): string[] | undefined =>
      Array.isArray(claimed) ? [...new Set(held).intersection(new Set<string>(claimed))] : undefined;
    token.extra.scp = stillHeld(token.extra.scp, decision.scopes);
    token.extra.permissions = stillHeld(token.extra.permissions, decision.permissions);
    token.extra.roles = stillHeld(token.extra.roles, 'user' in subject ? roleNames(subject.user) : []);
  }
  return true;
}

/** Undefined for a user or a machine that would get no token today. */
async function subjectOf(
  { signIn, catalog }: Services,
  client: Client,
  token: Token,
  audience: string,
): Promise<Subject | undefined> {
  if (token.kind === 'ClientCredentials' || !token.accountId) {
    const clientGrant = (await catalog.clientGrants(client.client_id)).get(audience);
    return clientGrant && !grantObstacle(client, 'client_credentials') ? { clientGrant } : undefined;
  }
  const admission = await signIn.admit(token.accountId);
  return 'user' in admission ? admission : undefined;
}
