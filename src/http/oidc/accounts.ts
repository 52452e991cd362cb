import type { FindAccount } from 'oidc-provider';
import { identityClaims } from '../../core/access/identity.ts';
import type { SignInPipeline } from '../../core/signin/pipeline.ts';
import { loaded, signOutsAtLogin, stateOf } from './context.ts';
import { signInError } from './dialect/errors.ts';

/** Sends each use of a session, code or token through the sign-in pipeline. */
export function findAccount(signIn: SignInPipeline): FindAccount {
  return async (ctx, userId, token) => {
    const admission = await signIn.admit(userId, token ? undefined : loaded(signOutsAtLogin(ctx), 'login'));
    if ('refused' in admission) {
      if (admission.refused === 'blocked' && ctx.oidc.route === 'token') throw signInError(ctx, admission);
      return undefined;
    }
    stateOf(ctx).user = admission.user;
    return { accountId: userId, claims: () => identityClaims(admission.user) };
  };
}
