import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Issuer } from '../platform/issuer.ts';
import { randomSecret } from '../platform/random.ts';
import { DAY } from '../platform/time.ts';

const BROWSER_COOKIE = 'keystead_browser';

/** A `maxAge` of 0 removes it. */
export function setCookie(
  reply: FastifyReply,
  issuer: Issuer,
  name: string,
  value: string,
  { path, maxAge }: { path: string; maxAge: number },
): void {
  reply.setCookie(name, value, {
    path: issuer.path(path),
    maxAge,
    httpOnly: true,
    sameSite: 'lax',
    secure: issuer.isSecure,
  });
}

/** Tells whether a link is opened in the browser that asked for it. It signs nobody in. */
export function browserId(issuer: Issuer, request: FastifyRequest, reply: FastifyReply): string {
  const known = request.cookies[BROWSER_COOKIE];
  const id = known && /^[\da-f]{64}$/.test(known) ? known : randomSecret();
  setCookie(reply, issuer, BROWSER_COOKIE, id, { path: '/', maxAge: 7 * DAY });
  return id;
}
