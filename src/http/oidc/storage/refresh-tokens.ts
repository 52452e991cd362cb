import type { Adapter, AdapterPayload } from 'oidc-provider';
import { refreshPolicy } from '../../../core/directory/client-schema.ts';
import type { Services } from '../../../core/services.ts';
import { isLive } from '../../../core/sessions/grants.ts';
import { sidFor } from '../../../core/sessions/sid.ts';
import { epochSeconds } from '../../../platform/time.ts';
import { clientOf, currentRequest, loaded, originOfRequest, stateOf } from '../context.ts';
import { signInError } from '../dialect/errors.ts';
import { revealJwt } from '../internals.ts';

export function refreshTokenStore({ refreshTokens, vault, events }: Services): Partial<Adapter> {
  return {
    // Without the nonce, which Auth0's SDK refuses to see again in a refreshed ID token (OpenID Connect Core 12.2).
    upsert: (token, { jti: _secret, nonce: _nonce, sid: _derived, ...payload }) =>
      refreshTokens.start(token, loaded(payload.grantId, 'grant'), payload, refreshPolicy(clientOf(currentRequest()))),

    async find(token) {
      const ctx = currentRequest();
      // Without a token_type_hint the provider looks here for a JWT too.
      const stored = revealJwt(token) ? undefined : await refreshTokens.find(token);
      if (!stored) return undefined;
      const isRefresh = ctx.oidc.route === 'token';
      // A block also revokes the grant, but SDKs sign the user out only if they are told of the block.
      if (isRefresh && stored.grant.user.blocked && stored.grant.client_id === clientOf(ctx).client_id) {
        throw signInError(ctx, { refused: 'blocked' });
      }

      stateOf(ctx).refreshToken = stored;
      if (isLive(stored.grant)) stateOf(ctx).grant = stored.grant;
      const payload = stored.payload as AdapterPayload;
      return {
        ...payload,
        sid: payload.sessionUid && sidFor(vault, payload.sessionUid, stored.grant.client_id),
        jti: token,
        iat: epochSeconds(stored.created_at),
        exp: epochSeconds(stored.expires_at),
        // On a refresh, grants/refresh.ts tells a retry from a theft.
        consumed: !isRefresh && stored.spent_at !== null,
      };
    },

    // The provider revokes the grant next, and with it the whole family.
    async destroy() {
      const ctx = currentRequest();
      if (ctx.oidc.route !== 'revocation') return;
      const { client_id, user_id } = loaded(stateOf(ctx).refreshToken, 'refresh token').grant;
      const description = 'The client revoked a refresh token';
      events.add({ type: 'refreshTokenRevoked', description, client_id, user_id, ...originOfRequest(ctx) });
    },
  };
}
