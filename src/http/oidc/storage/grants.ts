import type { Adapter, AdapterPayload } from 'oidc-provider';
import { IDENTITY_SCOPES } from '../../../core/access/identity.ts';
import type { Services } from '../../../core/services.ts';
import type { Grant } from '../../../core/sessions/grants.ts';
import { epochSeconds } from '../../../platform/time.ts';
import { currentRequest, stateOf } from '../context.ts';
import { toResource } from '../dialect/audience.ts';

export function grantPayload({
  id,
  client_id,
  user_id,
  audience,
  scopes,
  created_at,
  expires_at,
}: Pick<Grant, 'id' | 'client_id' | 'user_id' | 'audience' | 'scopes' | 'created_at' | 'expires_at'>): AdapterPayload {
  return {
    kind: 'Grant',
    jti: id,
    clientId: client_id,
    accountId: user_id,
    iat: epochSeconds(created_at),
    exp: epochSeconds(expires_at),
    openid: { scope: scopes.filter((scope) => IDENTITY_SCOPES.has(scope)).join(' ') },
    // Identity scopes are granted for the API too, because one JWT serves both it and userinfo.
    resources: audience ? { [toResource(audience)]: scopes.join(' ') } : undefined,
  };
}

/** Grants are opened by `core` and never rewritten, so the provider only reads and revokes them. */
export function grantStore({ grants }: Services): Partial<Adapter> {
  return {
    async find(id) {
      const state = stateOf(currentRequest());
      if (state.grant?.id !== id) state.grant = await grants.findLive(id);
      return state.grant && grantPayload(state.grant);
    },
    destroy: (id) => grants.revoke(id),
  };
}
