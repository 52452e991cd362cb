import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { accountClient } from '../../core/directory/built-ins.ts';
import type { Flow } from '../../core/factors/flow.ts';
import type { Services } from '../../core/services.ts';
import { type SessionLogin, sessionAuthentication } from '../../core/sessions/browser-sessions.ts';
import { MULTI_FACTOR } from '../../core/signin/authentication.ts';
import { Declined } from '../../core/signin/declined.ts';
import type { Issuer } from '../../platform/issuer.ts';
import { ENROLMENT_SCREENS, showRecoveryCodes } from '../enrolment-screens.ts';
import { originOf, textField } from '../input.ts';
import { handOff } from '../login/hand-off.ts';
import { SESSION_COOKIE } from '../oidc/context.ts';
import { PATHS } from '../oidc/endpoints.ts';
import type { Pages } from '../pages.ts';
import {
  checkCsrf,
  csrfToken,
  pickScreen,
  posted,
  runScreen,
  type Screen,
  showDeclined,
  showNotice,
} from '../screens.ts';
import { EDITING_SCREENS } from './editing.ts';
import { overview } from './overview.ts';
import type { AccountVisit } from './visit.ts';

const SCREENS: Record<string, Screen<AccountVisit>> = { ...ENROLMENT_SCREENS, ...EDITING_SCREENS };
const config = { answers: 'page' } as const;

export function addAccountRoutes(server: FastifyInstance, services: Services, pages: Pages): void {
  const { issuer } = services;
  const home = { label: 'Back to your account', href: issuer.url('/account') };

  server.route({
    method: ['GET', 'POST'],
    url: '/account',
    config,
    async handler(request, reply) {
      const flow = await signedIn(services, request);
      if (!flow) return reply.redirect(signInUrl(issuer, request), 303);
      checkCsrf(services, request, flow.id);
      const visit = startVisit({ services, pages, request, reply, flow });
      if (posted(visit, 'action') === 'cancel') return reply.redirect(home.href, 303);
      return runScreen(pickScreen(SCREENS, request) ?? overview, visit).catch((error: unknown) => {
        if (!(error instanceof Declined)) throw error;
        if (error.reason !== 'stale') return showDeclined(visit, error, [home]);
        return reply.redirect(
          signInUrl(issuer, request, flow.user.hasFactor ? { acr_values: MULTI_FACTOR } : { prompt: 'login' }),
          303,
        );
      });
    },
  });

  server.get('/account/return', { config }, async ({ query }, reply) => {
    if (textField(query, 'error'))
      return showNotice({ pages, reply }, 'waiting', 'Nothing was changed', 'We couldn’t confirm that it’s you.', [
        home,
      ]);
    const place = new URLSearchParams(textField(query, 'state'));
    return reply.redirect(place.size > 0 ? `${home.href}?${place}` : home.href, 303);
  });
}

/** The browser's session, if the pipeline still lets it in. */
async function signedIn({ sessions, signIn, issuer }: Services, request: FastifyRequest): Promise<Flow | undefined> {
  const cookie = request.cookies[SESSION_COOKIE];
  const session = cookie ? await sessions.find<SessionLogin & { uid: string }>({ cookie }) : undefined;
  if (!session?.accountId || session.signOuts === undefined) return undefined;
  const admission = await signIn.admit(session.accountId, session.signOuts);
  if ('refused' in admission) return undefined;
  const flow = {
    ...admission,
    id: session.uid,
    client: accountClient(issuer),
    authentication: sessionAuthentication(session),
    origin: originOf(request),
  };
  return (await signIn.owesSecondFactor(flow.client, flow)) ? undefined : flow;
}

function placeOf(fields: Record<string, string | undefined>): URLSearchParams {
  return new URLSearchParams(
    Object.entries(fields).flatMap(([name, value]): [string, string][] => (value ? [[name, value.slice(0, 100)]] : [])),
  );
}

/** Through the login pages, and back to the same screen. */
function signInUrl(issuer: Issuer, { query }: FastifyRequest, demand: Record<string, string> = {}): string {
  const state = `${placeOf({ screen: textField(query, 'screen'), id: textField(query, 'id'), done: textField(query, 'done') })}`;
  const { client_id, callbacks } = accountClient(issuer);
  const request = new URLSearchParams({
    client_id,
    response_type: 'code',
    scope: 'openid',
    redirect_uri: callbacks.join(),
    state,
    ...demand,
  });
  return issuer.url(`${PATHS.authorization}?${request}`);
}

function startVisit(base: Pick<AccountVisit, 'services' | 'pages' | 'request' | 'reply' | 'flow'>): AccountVisit {
  const { services, request, reply, flow } = base;
  const at = (place: Record<string, string | undefined>): string =>
    services.issuer.url(`/account?${placeOf(place)}`.replace(/\?$/, ''));
  const visit: AccountVisit = {
    ...base,
    cookie: request.cookies[SESSION_COOKIE] ?? '',
    form: {
      action: at({ screen: textField(request.query, 'screen'), id: textField(request.query, 'id') }),
      csrf: csrfToken(services, flow.id),
    },
    url: (screen, id) => at({ screen, id }),
    done: (done) => reply.redirect(at({ done }), 303),
    async enrolled({ authentication, recoveryCodes }): Promise<FastifyReply> {
      // The session now owes the factor that its user has just shown.
      if (!flow.user.hasFactor) await handOff(services, reply, flow.client, { ...flow, authentication }, flow.id);
      return recoveryCodes ? showRecoveryCodes(visit, at({ done: 'added' }), recoveryCodes) : visit.done('added');
    },
  };
  return visit;
}
