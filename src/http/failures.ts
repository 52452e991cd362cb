import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { BODY_TOO_LARGE } from './input.ts';
import type { Pages } from './pages.ts';
import { badRequest, Refusal, unexpected } from './refusal.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Who reads this route's answers. Without it, the Accept header decides. */
    answers?: 'page' | 'json';
  }
}

const FASTIFY_MESSAGES: Record<number, string> = {
  413: BODY_TOO_LARGE,
  415: 'The Content-Type must be application/x-www-form-urlencoded or application/json.',
};

/** Answers any error that a route, a parser or Fastify itself throws. */
export function sendFailure(pages: Pages, error: Error, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const refusal = asRefusal(error);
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
  return reply.header('access-control-allow-origin', '*').send(refusal.body);
}

function asRefusal(error: Error): Refusal {
  if (error instanceof Refusal) return error;
  const { statusCode = 500 } = error as FastifyError;
  return statusCode < 500
    ? badRequest(FASTIFY_MESSAGES[statusCode] ?? 'The request is malformed.', statusCode)
    : unexpected(error);
}
