// What upstream providers call, and what they are set up from.
import type { FastifyInstance } from 'fastify';
import { listUpstreams } from '../../core/directory/upstream-lookup.ts';
import { CALLBACK_PATH, SAML_METADATA_PATH } from '../../core/federation/protocol.ts';
import { parkReply } from '../../core/federation/trips.ts';
import type { Services } from '../../core/services.ts';
import { textField } from '../input.ts';
import type { Pages } from '../pages.ts';
import { Refusal } from '../refusal.ts';
import { showNotice } from '../screens.ts';

/** Room for a SAML assertion with a thousand groups. */
const MAX_REPLY_BYTES = 512 * 1024;
const REPLY_FIELDS = ['state', 'code', 'iss', 'error', 'error_description', 'user', 'RelayState', 'SAMLResponse'];

export function addUpstreamRoutes(server: FastifyInstance, services: Services, pages: Pages): void {
  for (const url of [CALLBACK_PATH, `${CALLBACK_PATH}/:name`]) {
    server.route<{ Params: { name?: string } }>({
      method: ['GET', 'POST'],
      url,
      bodyLimit: MAX_REPLY_BYTES,
      exposeHeadRoute: false,
      config: { answers: 'page' },
      async handler({ method, body, query, params }, reply) {
        const given = REPLY_FIELDS.map((name) => [name, textField(method === 'POST' ? body : query, name)]);
        const path = params.name ? `${CALLBACK_PATH}/${params.name}` : CALLBACK_PATH;
        const next = await parkReply(services, path, Object.fromEntries(given.filter(([, value]) => value)));
        if (next) return reply.redirect(next, 303);
        const message = 'This sign-in has been used, is too old, or did not start here. Sign in again from the app.';
        return showNotice({ pages, reply: reply.code(400) }, 'waiting', 'This page has expired', message);
      },
    });
  }

  // The second is where Auth0 has it.
  for (const url of [`${SAML_METADATA_PATH}/:connection`, SAML_METADATA_PATH]) {
    server.get(url, { config: { anonymous: 'always' } }, async ({ params, query }, reply) => {
      const name = textField(params, 'connection') ?? textField(query, 'connection') ?? '';
      const [upstream] = await listUpstreams(services.db, services.vault, { name, strategy: 'samlp' });
      if (!upstream) throw new Refusal(404, 'not_found', 'No SAML connection has this name.');
      const { ownMetadata } = await import('../../core/federation/saml.ts');
      return reply.type('application/samlmetadata+xml').send(ownMetadata(services.issuer, upstream));
    });
  }
}
