import type { FastifyInstance } from 'fastify';
import { managementAudience } from '../../../core/directory/management-api.ts';
import type { Issuer } from '../../../platform/issuer.ts';
import { PATHS } from '../../oidc/endpoints.ts';
import type { Pages } from '../../pages.ts';
import { openApiDocument } from './openapi.ts';
import { referenceSections } from './reference.ts';

/** Open to all, since they are the same on every server; and outside /api/v2, so that nothing in there is. */
export function addApiDocs(server: FastifyInstance, pages: Pages, issuer: Issuer): void {
  let document: string | undefined;
  let page: string | undefined;

  server.get('/api/openapi.json', { config: { answers: 'json' } }, (_request, reply) => {
    document ??= JSON.stringify(openApiDocument(issuer));
    return reply.type('application/json').header('access-control-allow-origin', '*').send(document);
  });
  server.get('/api/docs', { config: { answers: 'page' } }, (_request, reply) => {
    page ??= pages.render('api', {
      sections: referenceSections(),
      base: issuer.url('/api/v2'),
      audience: managementAudience(issuer),
      tokenUrl: issuer.url(PATHS.token),
      openApiUrl: issuer.url('/api/openapi.json'),
    });
    return reply.type('text/html; charset=utf-8').send(page);
  });
}
