import type { FastifyInstance } from 'fastify';
import type { Issuer } from '../platform/issuer.ts';

// No form-action: Chromium applies it to every redirect after a post, which would stop the one back to the app.
// script-src is named because oidc-provider adds the hashes of its own inline scripts there.
const CONTENT_SECURITY_POLICY =
  "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

/** Set on the raw response, where they also reach what oidc-provider sends. */
export function addSecurityHeaders(server: FastifyInstance, issuer: Issuer): void {
  const headers = new Map([
    ['content-security-policy', CONTENT_SECURITY_POLICY],
    ['x-frame-options', 'DENY'],
    ['x-content-type-options', 'nosniff'],
    ['referrer-policy', 'no-referrer'],
    ['cache-control', 'no-store'],
  ]);
  // On loopback it would force https on every other program that a developer runs there.
  if (issuer.isSecure && !issuer.isLoopback) headers.set('strict-transport-security', 'max-age=31536000');
  server.addHook('onRequest', async (_request, reply) => {
    reply.raw.setHeaders(headers);
  });
}
