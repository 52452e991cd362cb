// How /account and /console learn who is there: from the browser's session, by way of the ordinary login pages.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type OwnPage, ownClient } from '../core/directory/built-ins.ts';
import type { Flow } from '../core/factors/flow.ts';
import type { Services } from '../core/services.ts';
import { type SessionLogin, sessionAuthentication } from '../core/sessions/browser-sessions.ts';
import type { Issuer } from '../platform/issuer.ts';
import { originOf, textField } from './input.ts';
import { SESSION_COOKIE } from './oidc/context.ts';
import { PATHS } from './oidc/endpoints.ts';
import type { Pages } from './pages.ts';
import { showNotice } from './screens.ts';

const MAX_PLACE_LENGTH = 1000;

/** The browser's session, if the pipeline still lets it in. The flow's id is the session's. */
export async function signedIn(
  { sessions, signIn, issuer }: Services,
  request: FastifyRequest,
  page: OwnPage,
): Promise<Flow | undefined> {
  const cookie = request.cookies[SESSION_COOKIE];
  const session = cookie ? await sessions.find<SessionLogin & { uid: string }>({ cookie }) : undefined;
  if (!session?.accountId || session.signOuts === undefined) return undefined;
  const admission = await signIn.admit(session.accountId, session.signOuts);
  if ('refused' in admission) return undefined;
  const flow = {
    ...admission,
    id: session.uid,
    client: ownClient(issuer, page),
    authentication: sessionAuthentication(session),
    origin: originOf(request),
  };
  if (!(await signIn.accepts(flow.client, flow.authentication))) return undefined;
  return (await signIn.owesSecondFactor(flow.client, flow)) ? undefined : flow;
}

/** Through the login pages, and back to the address that was asked for. */
export function signInUrl(
  issuer: Issuer,
  request: FastifyRequest,
  page: OwnPage,
  demand: Record<string, string> = {},
): string {
  const { client_id, callbacks } = ownClient(issuer, page);
  const state = request.url.length <= MAX_PLACE_LENGTH ? request.url : '';
  const query = new URLSearchParams({
    client_id,
    response_type: 'code',
    scope: 'openid',
    redirect_uri: callbacks.join(),
    state,
    ...demand,
  });
  return issuer.url(`${PATHS.authorization}?${query}`);
}

export function addReturnRoute(server: FastifyInstance, issuer: Issuer, pages: Pages, page: OwnPage): void {
  const home = issuer.url(`/${page}`);
  server.get(`/${page}/return`, { config: { answers: 'page' } }, async ({ query }, reply) => {
    if (textField(query, 'error'))
      return showNotice({ pages, reply }, 'waiting', 'Nothing was changed', 'We couldn’t confirm that it’s you.', [
        { label: 'Go back', href: home },
      ]);
    // Anybody can write a state, so it leads only to somewhere within the same pages.
    const place = URL.parse(issuer.url(textField(query, 'state') ?? ''))?.href ?? '';
    const isWithin = [`${home}/`, `${home}?`].some((start) => place.startsWith(start));
    return reply.redirect(isWithin ? place : home, 303);
  });
}
