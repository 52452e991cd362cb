import type { Configuration, Session } from 'oidc-provider';
import { idTokenLifetime, refreshPolicy } from '../../core/directory/client-schema.ts';
import { CODE_LIFETIME, OPAQUE_TOKEN_LIFETIME } from '../../core/sessions/grants.ts';
import { DAY, epochSeconds, HOUR } from '../../platform/time.ts';
import { loaded, settingsOf } from './context.ts';

const SESSION_IDLE_LIFETIME = 3 * DAY;
const SESSION_ABSOLUTE_LIFETIME = 7 * DAY;
const LOGIN_PAGE_LIFETIME = HOUR;

function sessionLifetime({ loginTs }: Session): number {
  if (!loginTs) return LOGIN_PAGE_LIFETIME;
  return Math.max(1, Math.min(SESSION_IDLE_LIFETIME, loginTs + SESSION_ABSOLUTE_LIFETIME - epochSeconds()));
}

/** Grants and refresh tokens are given their real expiry where they are stored, in `core/sessions`. */
export function lifetimes(): Configuration['ttl'] {
  return {
    AuthorizationCode: CODE_LIFETIME,
    AccessToken: (_ctx, token) => token.resourceServer?.accessTokenTTL ?? OPAQUE_TOKEN_LIFETIME,
    ClientCredentials: (_ctx, token) => loaded(token.resourceServer?.accessTokenTTL, 'API'),
    IdToken: (_ctx, _token, client) => idTokenLifetime(settingsOf(client)),
    RefreshToken: (_ctx, _token, client) => refreshPolicy(settingsOf(client)).idleLifetime,
    Interaction: LOGIN_PAGE_LIFETIME,
    Session: (_ctx, session) => sessionLifetime(session),
  };
}
