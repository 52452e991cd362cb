import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { Declined } from '../core/signin/declined.ts';
import { bodyTooLarge } from './input.ts';
import type { Pages } from './pages.ts';
import { badRequest, Refusal, refusalOf, unexpected } from './refusal.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Who reads this route's answers. Without it, the Accept header decides. */
    answers?: 'page' | 'json';
  }
}

/** Answers any error that a route, a parser or Fastify itself throws. */
export function sendFailure(pages: Pages, error: Error, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const refusal = asRefusal(error, request, 'application/x-www-form-urlencoded or application/json');
  if (refusal.status >= 500) request.log.error({ err: error, route: request.routeOptions.url }, 'a request failed');

  reply.code(refusal.status).headers(refusal.headers);
  const answers =
    request.routeOptions.config?.answers ?? (request.headers.accept?.includes('text/html') ? 'page' : 'json');
  if (answers === 'page') {
    return reply
      .type('text/html; charset=utf-8')
      .send(pages.renderError(refusal.status, refusal.error, refusal.message));
  }
  // These say nothing of any client or user, so a script from any origin may read why it was refused.
  return reply
    .headers({ 'access-control-allow-origin': '*', 'access-control-expose-headers': 'Retry-After' })
    .send(refusal.body);
}

/** @param bodyTypes What the route would have taken, for a 415. */
export function asRefusal(error: Error, request: FastifyRequest, bodyTypes: string): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof Declined) return refusalOf(error);
  const { statusCode = 500 } = error as FastifyError;
  const messages: Record<number, string> = {
    413: bodyTooLarge(request),
    415: `The Content-Type must be ${bodyTypes}.`,
  };
  return statusCode < 500
    ? badRequest(messages[statusCode] ?? 'The request is malformed.', statusCode)
    : unexpected(error);
}
