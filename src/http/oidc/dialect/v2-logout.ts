import type { FastifyInstance } from 'fastify';
import type Provider from 'oidc-provider';
import { isLogoutUrlAllowed } from '../../../core/directory/logout-urls.ts';
import type { Services } from '../../../core/services.ts';
import { textField } from '../../input.ts';
import { badRequest, quote } from '../../refusal.ts';
import { PATHS } from '../endpoints.ts';
import { browserSession } from '../internals.ts';

/** Auth0's own logout, which asks the user no question. */
export function addV2Logout(
  server: FastifyInstance,
  provider: Provider,
  { catalog, sessions, issuer }: Services,
): void {
  server.get('/v2/logout', { config: { answers: 'page' } }, async (request, reply) => {
    const clientId = textField(request.query, 'client_id');
    const client = clientId ? await catalog.client(clientId) : undefined;
    if (clientId && !client) throw badRequest(`Unknown client: no client has the client_id ${quote(clientId)}.`);

    const allowed = (client ?? (await catalog.tenantSettings())).allowed_logout_urls;
    const returnTo = textField(request.query, 'returnTo') || (client && allowed.find((url) => !url.includes('*')));
    if (returnTo && !isLogoutUrlAllowed(allowed, returnTo, 'ignored')) {
      const owner = client
        ? `the client ${quote(client.name)}`
        : "the tenant. Send client_id to use a client's own list";
      throw badRequest(`The returnTo address ${quote(returnTo)} is not among the allowed_logout_urls of ${owner}.`);
    }

    const session = await browserSession(provider, request.raw, reply.raw);
    if (session.accountId) await sessions.end(session.uid);
    // As parsed, since that is what was checked.
    return reply.redirect(returnTo ? new URL(returnTo).href : issuer.url(`${PATHS.end_session}/success`), 302);
  });
}
