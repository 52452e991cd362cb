import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Services } from '../../core/services.ts';
import { changePassword, signUpByApi } from './dbconnections.ts';
import { associate, challenge, listFactors, removeFactor } from './mfa.ts';
import { startPasswordlessByApi } from './passwordless.ts';

type Handler = (services: Services, request: FastifyRequest, reply: FastifyReply) => Promise<unknown>;

const ROUTES: [method: 'GET' | 'POST' | 'DELETE', url: string, handler: Handler][] = [
  ['POST', '/dbconnections/signup', signUpByApi],
  ['POST', '/dbconnections/change_password', changePassword],
  ['POST', '/passwordless/start', startPasswordlessByApi],
  ['POST', '/mfa/associate', associate],
  ['POST', '/mfa/challenge', challenge],
  ['GET', '/mfa/authenticators', listFactors],
  ['DELETE', '/mfa/authenticators/:id', removeFactor],
];

/** The parts of Auth0's Authentication API that are not OAuth. None reads a cookie, so any origin may call them. */
export function addAuthApi(server: FastifyInstance, services: Services): void {
  const config = { answers: 'json', anonymous: 'always' } as const;
  for (const [method, url, handle] of ROUTES) {
    server.route({
      method,
      url,
      config,
      handler: (request, reply) => handle(services, request, reply.header('access-control-allow-origin', '*')),
    });
    server.options(url, { config }, (_request, reply) =>
      reply
        .code(204)
        .headers({
          'access-control-allow-origin': '*',
          'access-control-allow-methods': method,
          'access-control-allow-headers': 'authorization, *',
          'access-control-max-age': '3600',
        })
        .send(),
    );
  }
}
