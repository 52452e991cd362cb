import { type Configuration, errors, type KoaContextWithOIDC } from 'oidc-provider';
import { refreshPolicy } from '../../../core/directory/client-schema.ts';
import type { Services } from '../../../core/services.ts';
import { clientOf, decideForUser, loaded, type Middleware, originOfRequest, parameter, stateOf } from '../context.ts';

/**
 * The provider checks the request and makes the tokens, but its rotation has no leeway and no idle limit for a token
 * that is kept. So its last hook before issuing does the rotation in our store and tells it to do none of its own.
 */
export function refreshConfiguration(services: Services): Configuration {
  return {
    issueRefreshToken: (ctx) =>
      mayRefresh(ctx) && ctx.oidc.grant?.getOIDCScopeFiltered(['offline_access']) === 'offline_access',
    async rotateRefreshToken(ctx) {
      if (!mayRefresh(ctx)) throw new errors.InvalidGrant('offline access is no longer allowed');
      const state = stateOf(ctx);
      const token = loaded(parameter(ctx, 'refresh_token'), 'refresh token');
      const stored = loaded(state.refreshToken, 'refresh token');
      state.nextRefreshToken = await services.refreshTokens.use(
        token,
        stored,
        refreshPolicy(clientOf(ctx)),
        originOfRequest(ctx),
      );
      if (!state.nextRefreshToken) throw new errors.InvalidGrant('refresh token already used, or past its lifetime');
      return false;
    },
  };
}

export const answerWithNextRefreshToken: Middleware = async (ctx, next) => {
  await next();
  const { nextRefreshToken } = stateOf(ctx);
  if (nextRefreshToken && ctx.status === 200) Object.assign(ctx.body as object, { refresh_token: nextRefreshToken });
};

function mayRefresh(ctx: KoaContextWithOIDC): boolean {
  return decideForUser(ctx, ['offline_access']).scopes.length === 1;
}
