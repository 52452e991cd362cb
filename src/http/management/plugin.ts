import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Services } from '../../core/services.ts';
import { parseJson, readBodies } from '../input.ts';
import { quote, Refusal } from '../refusal.ts';
import { readBody } from './body.ts';
import { asManagementRefusal, sendRefusal } from './failures.ts';
import { identifyCaller, requireScope } from './guard.ts';
import { listParameters, readQuery } from './query.ts';
import { type Call, type Route, successStatus } from './route.ts';
import { ROUTES } from './routes.ts';
import { MAX_UPLOAD_BYTES, readUploads } from './upload.ts';

/** Room for an API with its 5,000 permissions. */
const MAX_BODY_BYTES = 2 * 1024 * 1024;
const FORM_OVERHEAD_BYTES = 16 * 1024;
/** More would overflow the 4 KiB of headers that nginx allows an answer by default. */
const MAX_NOTES = 5;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Any one of these lets a caller into a route of the Management API. Without them nobody gets in. */
    scopes?: readonly string[];
    upload?: true;
  }
}

export async function addManagementApi(server: FastifyInstance, services: Services): Promise<void> {
  const callers = new WeakMap<FastifyRequest, Call['actor']>();

  async function plugin(api: FastifyInstance): Promise<void> {
    readBodies(api, { 'application/json': parseJson });

    // Before the body is read, and also for paths that have no route.
    api.addHook('onRequest', async (request) => {
      const actor = await identifyCaller(services, request);
      callers.set(request, actor);
      if (request.is404) throw noRoute(request);
      requireScope(actor, request.routeOptions.config.scopes ?? []);
    });
    api.setNotFoundHandler((request) => {
      throw noRoute(request);
    });
    api.setErrorHandler((error: Error, request, reply) => {
      const refusal = asManagementRefusal(error, request);
      if (refusal.status >= 500) request.log.error({ err: error, route: request.routeOptions.url }, 'a request failed');
      else recordRefusal(services, request, refusal, callers.get(request));
      return sendRefusal(reply, refusal);
    });

    function addRoute(scope: FastifyInstance, route: Route): void {
      scope.route({
        method: route.method,
        url: route.path,
        ...(route.body && { bodyLimit: route.upload ? MAX_UPLOAD_BYTES + FORM_OVERHEAD_BYTES : MAX_BODY_BYTES }),
        config: { scopes: route.scopes, upload: route.upload, repeatable: listParameters(route.query) },
        async handler(request, reply) {
          const actor = callers.get(request);
          if (!actor) throw new Error('A route of the Management API ran without its guard');
          reply.code(successStatus(route));
          return reply.send(await route.handle(makeCall(services, route, actor, request, reply)));
        },
      });
    }

    const routes = Object.values(ROUTES).flat();
    for (const route of routes) if (!route.upload) addRoute(api, route);
    await api.register(async (uploads) => {
      readUploads(uploads);
      for (const route of routes) if (route.upload) addRoute(uploads, route);
    });
  }

  await server.register(plugin, { prefix: '/api/v2' });
}

function noRoute({ method }: FastifyRequest): Refusal {
  return new Refusal(404, 'not_found', `Nothing answers a ${method} request at this path. /api/docs lists the routes.`);
}

type CheckedCall = Parameters<Route['handle']>[0];

function makeCall(
  services: Services,
  route: Route,
  actor: Call['actor'],
  request: FastifyRequest,
  reply: FastifyReply,
): CheckedCall {
  return {
    ...services,
    actor,
    request,
    reply,
    params: request.params as Call['params'],
    query: readQuery(route.query, request.query) as CheckedCall['query'],
    body: readBody(route.body ?? z.object(), request.body ?? {}, route.tolerated),
    change: (work) =>
      services.directory.changeWithNotes(actor, work, (notes) =>
        reply.header('keystead-note', notes.slice(0, MAX_NOTES).map(quote)),
      ),
  };
}

/** The message is left out, since it may quote what was sent. */
function recordRefusal(
  { events }: Services,
  request: FastifyRequest,
  { status, error }: Refusal,
  actor?: Call['actor'],
): void {
  const { method, routeOptions, ip, headers } = request;
  if (method === 'GET' && status !== 401 && status !== 403) return;
  const description = `Refused ${method} ${routeOptions.url ?? 'of an unknown path'} with ${status} ${error}`;
  events.add({ type: 'refusedCall', description, actor: actor?.name, ip, user_agent: headers['user-agent'] });
}
