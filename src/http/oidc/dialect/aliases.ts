import { PATHS } from '../endpoints.ts';

/** Paths that code written for other servers has built in. */
export const ALIASES: ReadonlyMap<string, string> = new Map([
  // PlusAuth
  ['/oauth2/token', PATHS.token],
  // Okta
  ['/v1/token', PATHS.token],
  ['/v1/keys', PATHS.jwks],
  // IdentityServer
  ['/connect/token', PATHS.token],
  ['/.well-known/openid-configuration/jwks', PATHS.jwks],
  // simple-oauth2's default, and that of many others
  ['/oauth/authorize', PATHS.authorization],
]);
