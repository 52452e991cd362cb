import type { Issuer } from '../platform/issuer.ts';
import { ALIASES } from './oidc/dialect/aliases.ts';

const SERVER_METADATA = '/.well-known/oauth-authorization-server';

/**
 * The route that a request names. The issuer's sub-path is taken off, unless a proxy already did so, and so is
 * the doubled slash that comes of adding a path to an issuer that ends in one. An alias becomes its route.
 */
export function routeUrl({ basePath }: Issuer, url: string): string {
  // RFC 8414 section 3.1 puts the sub-path last.
  if (basePath && url.replace(/\/$/, '') === SERVER_METADATA + basePath) return SERVER_METADATA;
  const inner = url === basePath || url.startsWith(`${basePath}/`) ? url.slice(basePath.length) : url;
  return inner.replace(/^\/\//, '/').replace(/^[^?]*/, (path) => ALIASES.get(path) ?? path) || '/';
}
