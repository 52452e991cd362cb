import type { AccessToken, Configuration, KoaContextWithOIDC, Session } from 'oidc-provider';
import { API_DEFAULTS } from '../../core/directory/api-schema.ts';
import { idTokenLifetime, refreshPolicy } from '../../core/directory/client-schema.ts';
import { CODE_LIFETIME, OPAQUE_TOKEN_LIFETIME } from '../../core/sessions/grants.ts';
import { DAY, epochSeconds, HOUR } from '../../platform/time.ts';
import { loaded, settingsOf, stateOf } from './context.ts';

const SESSION_IDLE_LIFETIME = 3 * DAY;
const SESSION_ABSOLUTE_LIFETIME = 7 * DAY;
const LOGIN_PAGE_LIFETIME = HOUR;

function sessionLifetime({ loginTs }: Session): number {
  if (!loginTs) return LOGIN_PAGE_LIFETIME;
  return Math.max(1, Math.min(SESSION_IDLE_LIFETIME, loginTs + SESSION_ABSOLUTE_LIFETIME - epochSeconds()));
}

/** A token that travels in a URL is given less time. */
function accessTokenLifetime(ctx: KoaContextWithOIDC, token: AccessToken): number {
  const lifetime = token.resourceServer?.accessTokenTTL ?? OPAQUE_TOKEN_LIFETIME;
  return token.gty === 'implicit'
    ? Math.min(lifetime, (stateOf(ctx).api ?? API_DEFAULTS).token_lifetime_for_web)
    : lifetime;
}

/** Grants and refresh tokens are given their real expiry where they are stored, in `core/sessions`. */
export function lifetimes(): Configuration['ttl'] {
  return {
    AuthorizationCode: CODE_LIFETIME,
    AccessToken: accessTokenLifetime,
    ClientCredentials: (_ctx, token) => loaded(token.resourceServer?.accessTokenTTL, 'API'),
    IdToken: (_ctx, _token, client) => idTokenLifetime(settingsOf(client)),
    RefreshToken: (_ctx, _token, client) => refreshPolicy(settingsOf(client)).idleLifetime,
    Interaction: LOGIN_PAGE_LIFETIME,
    Session: (_ctx, session) => sessionLifetime(session),
  };
}
