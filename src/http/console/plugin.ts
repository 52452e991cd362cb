import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { NotFound } from '../../core/directory/faults.ts';
import { loginName } from '../../core/directory/user-schema.ts';
import type { Services } from '../../core/services.ts';
import { asRefusal, sendFailure } from '../failures.ts';
import { contentSecurityPolicy } from '../headers.ts';
import { parseForm, readBodies, textField } from '../input.ts';
import { MAX_UPLOAD_BYTES, readUploads } from '../management/upload.ts';
import { PATHS } from '../oidc/endpoints.ts';
import { addReturnRoute, signInUrl } from '../own-login.ts';
import type { Pages } from '../pages.ts';
import { Refusal } from '../refusal.ts';
import { showNotice } from '../screens.ts';
import { runAction, showPage } from './actions.ts';
import { identifyAdmin, recordRefusal, requireScopes } from './guard.ts';
import type { Admin, ConsolePage, Installation, Visit } from './page.ts';
import { sendView } from './render.ts';
import { CONSOLE_PAGES } from './sections.ts';

const FORM = 'application/x-www-form-urlencoded';
/** Room for a box for each of an API's 5,000 permissions. */
const MAX_FORM = { bytes: 4 * 1024 * 1024, fields: 6000 };
const FORM_OVERHEAD_BYTES = 16 * 1024;

export async function addConsole(
  server: FastifyInstance,
  services: Services,
  installation: Installation,
  pages: Pages,
): Promise<void> {
  const { issuer } = services;
  const admins = new WeakMap<FastifyRequest, Admin>();
  const visitOf = (admin: Admin, request: FastifyRequest, reply: FastifyReply, notes: string[] = []): Visit =>
    makeVisit({ ...services, ...installation, ...admin, request, reply, pages }, notes);

  function addPage(scope: FastifyInstance, page: ConsolePage): void {
    scope.route({
      method: page.actions ? ['GET', 'POST'] : 'GET',
      url: page.path || '/',
      bodyLimit: page.upload ? MAX_UPLOAD_BYTES + FORM_OVERHEAD_BYTES : MAX_FORM.bytes,
      config: { answers: 'page' },
      async handler(request, reply) {
        const admin = admins.get(request);
        if (!admin) throw new Error('A page of the console ran without its guard');
        requireScopes(admin, page.scopes);
        const notes: string[] = [];
        const visit = visitOf(admin, request, reply, notes);
        return request.method === 'POST' ? runAction(visit, page, notes) : showPage(visit, page);
      },
    });
  }

  async function plugin(scope: FastifyInstance): Promise<void> {
    readBodies(scope, { [FORM]: (text) => parseForm(text, [], MAX_FORM.fields) });

    // Before the body is read, and also for paths that have no page.
    scope.addHook('onRequest', async (request, reply) => {
      const admin = await identifyAdmin(services, request);
      if (!admin) return reply.redirect(signInUrl(issuer, request, 'console'), 303);
      if (admin.actor.scopes.length === 0) return turnAway(services, pages, admin, reply);
      admins.set(request, admin);
      reply.raw.setHeader('content-security-policy', contentSecurityPolicy({ frames: "'self'" }));
      return undefined;
    });
    scope.setNotFoundHandler(() => {
      throw new Refusal(404, 'not_found', 'The console has no page at this address.');
    });
    scope.setErrorHandler((error: Error, request, reply) => {
      const admin = admins.get(request);
      const refusal =
        error instanceof NotFound ? new Refusal(404, 'not_found', error.message) : asRefusal(error, request, FORM);
      if (!admin || refusal.status >= 500) return sendFailure(pages, error, request, reply);
      if (refusal.status === 403) recordRefusal(services, admin, request);
      const title = { 403: 'You can’t do that', 404: 'Not found' }[refusal.status] ?? 'That didn’t work';
      return sendView(visitOf(admin, request, reply.code(refusal.status)), undefined, {
        title,
        blocks: [{ kind: 'notice', tone: 'bad', text: refusal.message }],
      });
    });

    for (const page of CONSOLE_PAGES) if (!page.upload) addPage(scope, page);
    await scope.register(async (uploads) => {
      readUploads(uploads);
      for (const page of CONSOLE_PAGES) if (page.upload) addPage(uploads, page);
    });
  }

  addReturnRoute(server, issuer, pages, 'console');
  await server.register(plugin, { prefix: '/console' });
}

function makeVisit(base: Omit<Visit, 'id' | 'can' | 'query' | 'posted' | 'url' | 'change'>, notes: string[]): Visit {
  const { request, issuer, actor, directory } = base;
  return {
    ...base,
    id: (request.params as { id?: string }).id ?? '',
    can: (...scopes) => scopes.every((scope) => actor.scopes.includes(scope)),
    query: (name) => textField(request.query, name)?.trim() ?? '',
    posted: (name) => textField(request.body, name) ?? '',
    url(path, query = {}) {
      const search = new URLSearchParams(
        Object.entries(query).flatMap(([name, value]): [string, string][] => (value ? [[name, value]] : [])),
      );
      return issuer.url(`/console${path}${search.size > 0 ? `?${search}` : ''}`);
    },
    change: (work) => directory.changeWithNotes(actor, work, (made) => notes.push(...made)),
  };
}

function turnAway(services: Services, pages: Pages, admin: Admin, reply: FastifyReply): Promise<FastifyReply> {
  const { issuer } = services;
  recordRefusal(services, admin, reply.request);
  return showNotice(
    { pages, reply: reply.code(403) },
    'waiting',
    'This is for administrators',
    `${loginName(admin.user)} has no permission to manage Keystead.`,
    [
      { label: 'Go to your account', href: issuer.url('/account') },
      { label: 'Sign out', href: issuer.url(PATHS.end_session) },
    ],
  );
}
