import { type ClientMetadata, type Configuration, errors } from 'oidc-provider';
import { grantObstacle, usableGrantTypes } from '../../core/directory/client-rules.ts';
import { type Client, isPublic } from '../../core/directory/client-schema.ts';
import { isClientSecret } from '../../core/directory/clients.ts';
import type { Vault } from '../../platform/vault.ts';
import { SETTINGS, settingsOf } from './context.ts';
import { grantNotAllowed } from './dialect/errors.ts';
import type { ClientRules } from './internals.ts';

export function clientMetadata(client: Client): ClientMetadata {
  const grantTypes = usableGrantTypes(client);
  return {
    client_id: client.client_id,
    // Required to be there, but never compared or used as a key.
    client_secret: isPublic(client) ? undefined : 'hashed',
    application_type: client.app_type === 'native' ? 'native' : 'web',
    token_endpoint_auth_method: client.token_endpoint_auth_method,
    grant_types: grantTypes,
    response_types: grantTypes.includes('authorization_code') ? ['code'] : [],
    redirect_uris: client.callbacks,
    post_logout_redirect_uris: client.allowed_logout_urls,
    [SETTINGS]: client,
  };
}

export function clientRules(vault: Vault): ClientRules {
  return {
    // Many callers skip the form-encoding in Basic authentication, so a + arrives as a space. No secret holds a space.
    isSecret: (client, secret) => isClientSecret(vault, settingsOf(client), secret.replaceAll(' ', '+')),
    checkResponseType(client) {
      if (grantObstacle(settingsOf(client), 'authorization_code')) {
        throw new errors.UnauthorizedClient(grantNotAllowed(settingsOf(client), 'authorization_code'));
      }
    },
  };
}

export function clientConfiguration(): Configuration {
  return {
    clientAuthMethods: ['client_secret_basic', 'client_secret_post', 'none'],
    extraClientMetadata: { properties: [SETTINGS] },
    clientBasedCORS(_ctx, origin, client) {
      const { web_origins, allowed_origins, callbacks } = settingsOf(client);
      return (
        origin !== 'null' && [...web_origins, ...allowed_origins, ...callbacks].some((url) => originOf(url) === origin)
      );
    },
    pkce: {
      // Asked only when the request has no challenge.
      required(_ctx, providerClient) {
        const client = settingsOf(providerClient);
        if (!isPublic(client) && !client.require_pkce) return false;
        const why = isPublic(client) ? 'token_endpoint_auth_method is none' : 'require_pkce is on';
        throw new errors.InvalidRequest(
          `PKCE is required, because the client's ${why}. Send code_challenge with code_challenge_method S256.`,
        );
      },
    },
  };
}

/** URL's own `origin` is "null" for the schemes of hybrid apps, such as capacitor://localhost. */
function originOf(url: string): string {
  const { protocol, host } = new URL(url);
  return `${protocol}//${host}`;
}
