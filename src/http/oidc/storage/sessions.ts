import Provider, { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import { ownPageOf } from '../../../core/directory/built-ins.ts';
import type { Services } from '../../../core/services.ts';
import type { SessionLogin } from '../../../core/sessions/browser-sessions.ts';
import {
  browserLogin,
  currentRequest,
  loaded,
  type Middleware,
  originOfRequest,
  routeOf,
  SESSION_COOKIE,
  stateOf,
} from '../context.ts';

type SessionState = AdapterPayload & SessionLogin;

export function sessionStore({ sessions }: Services): Partial<Adapter> {
  return {
    async upsert(cookie, { jti: _secret, ...state }) {
      const ctx = currentRequest();
      // A dead cookie makes the provider start an empty session, which a request for a login has no use for.
      if (ctx.oidc.route === 'authorization' && !state.accountId) return;
      const login = browserLogin(ctx);
      const isLive = await sessions.save({
        id: loaded(state.uid, 'session'),
        cookie,
        isRenewed: cookie !== stateOf(ctx).session?.cookie,
        userId: state.accountId,
        // Not loginTs, which a step-up moves on.
        loggedInAt: login.authentication?.loggedInAt,
        clientIds: Object.keys(state.authorizations ?? {}).filter((id) => !ownPageOf(id)),
        state: { ...state, ...login },
        origin: originOfRequest(ctx),
      });
      // The save comes after the answer is made but before it is sent, so this keeps its code or token from leaving.
      if (!isLive && ctx.oidc.grant) throw new errors.LoginRequired('The user has just signed out');
    },

    async find(cookie) {
      const state = await sessions.find<SessionState>({ cookie });
      if (Provider.ctx) stateOf(Provider.ctx).session = { cookie, login: state };
      return state && { ...state, jti: cookie };
    },

    findByUid: (id) => sessions.find<SessionState>({ id }),

    async destroy(cookie) {
      const ctx = currentRequest();
      const session = loaded(ctx.oidc.session, 'session');
      // Also called for the old cookie when a login renews it. The save that follows replaces that one.
      if (session.jti === cookie)
        await sessions.end(cookie, { ...originOfRequest(ctx), client_id: ctx.oidc.client?.clientId });
    },
  };
}

/**
 * The provider sends the session cookie again with every answer. From /authorize, which never renews it, that could
 * only overwrite a newer one that another tab has just been given.
 */
export const leaveSessionCookieAlone: Middleware = async (ctx, next) => {
  await next();
  if (routeOf(ctx) !== 'authorization') return;
  const cookies = [ctx.res.getHeader('set-cookie') ?? []].flat().map(String);
  ctx.set(
    'set-cookie',
    cookies.filter((cookie) => !cookie.startsWith(SESSION_COOKIE)),
  );
};
