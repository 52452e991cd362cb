import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Services } from '../../core/services.ts';
import { MULTI_FACTOR } from '../../core/signin/authentication.ts';
import { Declined } from '../../core/signin/declined.ts';
import { ENROLMENT_SCREENS, showRecoveryCodes } from '../enrolment-screens.ts';
import { textField } from '../input.ts';
import { handOff } from '../login/hand-off.ts';
import { SESSION_COOKIE } from '../oidc/context.ts';
import { addReturnRoute, signedIn, signInUrl } from '../own-login.ts';
import type { Pages } from '../pages.ts';
import { checkCsrf, csrfToken, pickScreen, posted, runScreen, type Screen, showDeclined } from '../screens.ts';
import { EDITING_SCREENS } from './editing.ts';
import { LINKING_SCREENS } from './linking.ts';
import { overview } from './overview.ts';
import type { AccountVisit } from './visit.ts';

const SCREENS: Record<string, Screen<AccountVisit>> = { ...ENROLMENT_SCREENS, ...EDITING_SCREENS, ...LINKING_SCREENS };
const config = { answers: 'page' } as const;

export function addAccountRoutes(server: FastifyInstance, services: Services, pages: Pages): void {
  const { issuer } = services;
  const home = { label: 'Back to your account', href: issuer.url('/account') };

  server.route({
    method: ['GET', 'POST'],
    url: '/account',
    config,
    async handler(request, reply) {
      const flow = await signedIn(services, request, 'account');
      if (!flow) return reply.redirect(signInUrl(issuer, request, 'account'), 303);
      checkCsrf(services, request, flow.id);
      const visit = startVisit({ services, pages, request, reply, flow });
      if (posted(visit, 'action') === 'cancel') return reply.redirect(home.href, 303);
      return runScreen(pickScreen(SCREENS, request) ?? overview, visit).catch((error: unknown) => {
        if (!(error instanceof Declined)) throw error;
        if (error.reason !== 'stale') return showDeclined(visit, error, [home]);
        return reply.redirect(
          signInUrl(
            issuer,
            request,
            'account',
            flow.user.hasFactor ? { acr_values: MULTI_FACTOR } : { prompt: 'login' },
          ),
          303,
        );
      });
    },
  });

  addReturnRoute(server, issuer, pages, 'account');
}

function placeOf(fields: Record<string, string | undefined>): URLSearchParams {
  return new URLSearchParams(
    Object.entries(fields).flatMap(([name, value]): [string, string][] => (value ? [[name, value.slice(0, 100)]] : [])),
  );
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
