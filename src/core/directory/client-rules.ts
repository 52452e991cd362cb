import { InvalidInput } from './change.ts';
import { type ClientSettings, isPublic } from './client-schema.ts';

const GRANT_TYPES = ['authorization_code', 'client_credentials', 'refresh_token', 'password'];
const APP_TYPES = ['regular_web', 'spa', 'native', 'non_interactive', 'resource_server'];
const ACTIVE_SCHEMES = ['javascript:', 'vbscript:', 'data:', 'blob:', 'file:', 'about:'];
// RFC 8252 section 7.3
const NATIVE_LOOPBACKS = ['localhost', '127.0.0.1', '[::1]'];
const SHORT_SECRET = 16;

/** Why a client cannot use a grant type, in words that name the setting; undefined if it can. */
export function grantObstacle(client: ClientSettings, grantType: string): string | undefined {
  if (!GRANT_TYPES.includes(grantType)) return 'Keystead does not offer it';
  if (!client.grant_types.includes(grantType)) return "it is not in the client's grant_types";
  if (grantType === 'client_credentials' && isPublic(client)) {
    return "it needs a secret, and the client's token_endpoint_auth_method is none";
  }
  if (grantType === 'password' && !client.is_first_party) {
    return "it has no consent page, and the client's is_first_party is false";
  }
  if (grantType === 'authorization_code' && client.callbacks.length === 0) return 'the client has no callbacks';
  return undefined;
}

export function usableGrantTypes(client: ClientSettings): string[] {
  return client.grant_types.filter((grantType) => !grantObstacle(client, grantType));
}

function redirectFault(client: ClientSettings, address: string): string | undefined {
  const { protocol, hostname } = new URL(address);
  if (address.includes('#')) return 'must not have a fragment';
  if (ACTIVE_SCHEMES.includes(protocol)) return `must not be a ${protocol} URL`;
  if (client.app_type !== 'native') {
    return ['http:', 'https:'].includes(protocol) ? undefined : 'must be http or https unless app_type is native';
  }
  const isLoopback = NATIVE_LOOPBACKS.includes(hostname);
  if (protocol === 'http:' && !isLoopback) return 'must be https, since for a native client http is for loopback alone';
  if (protocol === 'https:' && isLoopback) return 'must be http, since a native client cannot claim an https loopback';
  return undefined;
}

/** Refuses what would otherwise fail only when somebody tries to log in. */
export function checkRedirects(client: ClientSettings): void {
  for (const list of ['callbacks', 'allowed_logout_urls'] as const) {
    for (const [index, address] of client[list].entries()) {
      const fault = redirectFault(client, address);
      if (fault) throw new InvalidInput([list, index], fault);
    }
  }
}

/** Settings that are accepted but do not do what they seem to. */
export function* clientNotes(client: ClientSettings, givenSecret: string | undefined): Generator<string> {
  for (const grantType of client.grant_types) {
    const obstacle = grantObstacle(client, grantType);
    if (obstacle) yield `the grant type ${grantType} has no effect: ${obstacle}`;
  }
  if (!APP_TYPES.includes(client.app_type)) {
    yield `app_type ${client.app_type} is treated as regular_web; the types are ${APP_TYPES.join(', ')}`;
  }
  if (client.callbacks.some((address) => address.includes('*'))) yield 'callbacks match exactly, so * is no wildcard';
  if (isPublic(client)) {
    if (givenSecret) yield 'client_secret is ignored, because token_endpoint_auth_method is none';
    if (client.refresh_token.rotation_type === 'non-rotating') yield 'refresh tokens of a public client always rotate';
  } else if (givenSecret) {
    if (givenSecret.length < SHORT_SECRET)
      yield 'client_secret is short enough to guess; `openssl rand -hex 32` makes a good one';
    if (givenSecret.includes('%'))
      yield 'client_secret holds a %, which a caller must write as %25 in Basic authentication';
  }
}
