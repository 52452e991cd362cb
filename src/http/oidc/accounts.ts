import type { FindAccount, KoaContextWithOIDC } from 'oidc-provider';
import { identityClaims } from '../../core/access/identity.ts';
import { DEFAULT_CONNECTION } from '../../core/directory/tenant-settings.ts';
import type { User } from '../../core/directory/user-schema.ts';
import type { Services } from '../../core/services.ts';
import { authenticationOf } from '../../core/sessions/grants.ts';
import { type Authentication, isSteppedUp } from '../../core/signin/authentication.ts';
import type { SignInPipeline } from '../../core/signin/pipeline.ts';
import { epochSeconds } from '../../platform/time.ts';
import { browserLogin, clientOf, loaded, parameter, stateOf } from './context.ts';
import { invalidGrant, lacksSecondFactor, signInError } from './dialect/errors.ts';

/** Sends each use of a session, code or token through the sign-in pipeline. */
export function findAccount(services: Services): FindAccount {
  const { signIn } = services;
  return async (ctx, userId, token) => {
    const login = token ? undefined : browserLogin(ctx);
    if (login && ctx.oidc.client && !(await suitsRequest(services, ctx, login.authentication))) return undefined;
    const admission = await signIn.admit(userId, login && loaded(login.signOuts, 'login'), stateOf(ctx).grant);
    if ('refused' in admission) {
      if (admission.refused === 'blocked' && ctx.oidc.route === 'token') throw signInError(ctx, admission);
      return undefined;
    }
    const { user } = admission;
    stateOf(ctx).user = user;
    if (login)
      Object.assign(stateOf(ctx), {
        authentication: login.authentication,
        steppedUp: isSteppedUp(login.authentication),
      });
    else if (ctx.oidc.route === 'token') await resumeGrant(signIn, ctx, user);
    else if (!(await isStillAccepted(services, ctx, token?.grantId))) return undefined;
    return { accountId: userId, claims: () => identityClaims(user) };
  };
}

/** For an access token. The provider has not yet read the grant of an opaque one, and will find it here. */
async function isStillAccepted({ signIn, grants }: Services, ctx: KoaContextWithOIDC, grantId = ''): Promise<boolean> {
  const state = stateOf(ctx);
  state.grant ??= await grants.findLive(grantId);
  return state.grant !== undefined && signIn.accepts(clientOf(ctx), authenticationOf(state.grant));
}

/** A session serves a client that takes its connection, unless the request names another. */
async function suitsRequest(
  { signIn, catalog }: Services,
  ctx: KoaContextWithOIDC,
  authentication: Authentication | undefined,
): Promise<boolean> {
  const [client, asked] = [clientOf(ctx), parameter(ctx, 'connection')];
  if (!(await signIn.accepts(client, authentication))) return false;
  // Once the pages have been shown, the way that the user took there counts.
  if (!asked || ctx.oidc.result) return true;
  if ((await catalog.upstreams(client)).some(({ name }) => name === asked))
    return authentication?.connection?.name === asked;
  const ownNames = [DEFAULT_CONNECTION, (await catalog.tenantSettings()).default_directory, 'email', 'sms'];
  return !(ownNames.includes(asked) && authentication?.connection);
}

/** A code or a refresh token is worth what its login was, and that may have stopped being enough. */
async function resumeGrant(signIn: SignInPipeline, ctx: KoaContextWithOIDC, user: User): Promise<void> {
  const state = stateOf(ctx);
  const grant = loaded(state.grant, 'grant');
  const authentication = authenticationOf(grant);
  if (!(await signIn.accepts(clientOf(ctx), authentication)))
    throw invalidGrant('The connection of this login is no longer enabled for the client.');
  if (await signIn.owesSecondFactor(clientOf(ctx), { user, authentication })) throw lacksSecondFactor(ctx);
  const isCode = parameter(ctx, 'grant_type') === 'authorization_code';
  state.authentication = authentication;
  state.steppedUp = isSteppedUp(authentication, epochSeconds(isCode ? grant.created_at : new Date()));
}
