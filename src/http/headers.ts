import type { FastifyInstance } from 'fastify';
import type { Issuer } from '../platform/issuer.ts';

/** @param image The tenant's logo, the one thing that a page may load from elsewhere. */
export function contentSecurityPolicy({ image = '', frames = "'none'", framedBy = "'none'" } = {}): string {
  // A host may hold a semicolon, which would start a new directive.
  const origin = /^https?:\/\/[\w.:[\]-]+$/.exec(URL.parse(image)?.origin ?? '')?.[0];
  // No form-action: Chromium applies it to every redirect after a post, which would stop the one back to the app.
  // script-src is named because oidc-provider adds the hashes of its own inline scripts there.
  return [
    "default-src 'none'; style-src 'self'; script-src 'self'; font-src 'self'",
    `img-src 'self'${origin ? ` ${origin}` : ''}`,
    `frame-src ${frames}; base-uri 'none'; frame-ancestors ${framedBy}`,
  ].join('; ');
}

/** Set on the raw response, where they also reach what oidc-provider sends. */
export function addSecurityHeaders(server: FastifyInstance, issuer: Issuer): void {
  const headers = new Map([
    ['content-security-policy', contentSecurityPolicy()],
    ['x-frame-options', 'DENY'],
    ['x-content-type-options', 'nosniff'],
    ['referrer-policy', 'no-referrer'],
    ['cache-control', 'no-store'],
  ]);
  // On loopback it would force https on every other program that a developer runs there.
  if (issuer.isSecure && !issuer.isLoopback) headers.set('strict-transport-security', 'max-age=31536000');
  server.addHook('onRequest', (_request, reply, done) => {
    reply.raw.setHeaders(headers);
    done();
  });
}
