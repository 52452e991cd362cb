import type { FastifyInstance } from 'fastify';
import { isLogoutUrlAllowed } from '../../../core/directory/logout-urls.ts';
import type { Services } from '../../../core/services.ts';
import { textField } from '../../input.ts';
import { badRequest, quote } from '../../refusal.ts';
import { SESSION_COOKIE } from '../context.ts';
import { PATHS } from '../endpoints.ts';
import { unknownClient } from './errors.ts';

/** Auth0's own logout, which asks the user no question. */
export function addV2Logout(server: FastifyInstance, { catalog, sessions, issuer }: Services): void {
  server.get('/v2/logout', { config: { answers: 'page' } }, async (request, reply) => {
    const clientId = textField(request.query, 'client_id');
    const client = clientId ? await catalog.client(clientId) : undefined;
    if (clientId && !client) throw badRequest(unknownClient(clientId));

    const allowed = (client ?? (await catalog.tenantSettings())).allowed_logout_urls;
    const returnTo = textField(request.query, 'returnTo') || (client && allowed.find((url) => !url.includes('*')));
    if (returnTo && !isLogoutUrlAllowed(allowed, returnTo, 'ignored')) {
      const owner = client
        ? `the client ${quote(client.name)}`
        : "the tenant. Send client_id to use a client's own list";
      throw badRequest(`The returnTo address ${quote(returnTo)} is not among the allowed_logout_urls of ${owner}.`);
    }

    const cookie = request.cookies[SESSION_COOKIE];
    if (cookie)
      await sessions.end(cookie, {
        ip: request.ip,
        user_agent: request.headers['user-agent'],
        client_id: client?.client_id,
      });
    // As parsed, since that is what was checked.
    return reply.redirect(returnTo ? new URL(returnTo).href : issuer.url(`${PATHS.end_session}/success`), 302);
  });
}
