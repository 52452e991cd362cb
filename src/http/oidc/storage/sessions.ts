import Provider, { type Adapter, type AdapterPayload } from 'oidc-provider';
import type { Services } from '../../../core/services.ts';
import { addSeconds } from '../../../platform/time.ts';
import { loaded } from '../context.ts';

export function sessionStore({ sessions }: Services): Partial<Adapter> {
  return {
    upsert: (cookie, { jti: _secret, ...state }, expiresIn = 0) =>
      sessions.save({
        id: loaded(state.uid, 'session'),
        cookie,
        userId: state.accountId,
        clientIds: Object.keys(state.authorizations ?? {}),
        expiresAt: addSeconds(expiresIn),
        state,
      }),

    async find(cookie) {
      const state = await sessions.find<AdapterPayload>({ cookie });
      return state && { ...state, jti: cookie };
    },

    findByUid: (id) => sessions.find<AdapterPayload>({ id }),

    async destroy(cookie) {
      // Also called for the old cookie when a login renews it. The save that follows replaces that one.
      if (Provider.ctx?.oidc.session && Provider.ctx.oidc.session.jti !== cookie) return;
      const id = (await sessions.find<AdapterPayload>({ cookie }))?.uid;
      if (id) await sessions.end(id);
    },
  };
}
