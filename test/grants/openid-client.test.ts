import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { useKeystead } from '../support/keystead.ts';
import { freePort } from '../support/ports.ts';
import { CALLBACK, EDITOR, HOME, MESSAGES, PASSWORD, secretOf, tenant } from '../support/tenant.ts';

const port = String(await freePort());
const servers = {
  'at the root of a host': await useKeystead(),
  'under a sub-path': await useKeystead(tenant(), { PORT: port, ISSUER: `http://localhost:${port}/id/tenant` }),
};

describe.each(Object.entries(servers))('openid-client, with the issuer %s', (_where, keystead) => {
  function discover(clientId, authentication = oidc.ClientSecretBasic(secretOf(clientId)), algorithm = 'oidc') {
    const execute = [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks];
    return oidc.discovery(new URL(keystead.issuer), clientId, undefined, authentication, { execute, algorithm });
  }

  test.each([
    ['web', oidc.ClientSecretBasic(secretOf('web'))],
    ['web', oidc.ClientSecretPost(secretOf('web'))],
    ['spa', oidc.None()],
  ])(
    'takes %s through code, userinfo, refresh, introspection, revocation and logout',
    async (clientId, authentication) => {
      const config = await discover(clientId, authentication);
      const checks = {
        pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
        expectedState: oidc.randomState(),
        expectedNonce: oidc.randomNonce(),
      };
      const url = oidc.buildAuthorizationUrl(config, {
        redirect_uri: CALLBACK,
        scope: 'openid email offline_access read:messages',
        resource: MESSAGES,
        state: checks.expectedState,
        nonce: checks.expectedNonce,
        code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
        code_challenge_method: 'S256',
      });
      const agent = keystead.agent();
      const callback = await agent.signIn(await agent.visit(url.href));

      const tokens = await oidc.authorizationCodeGrant(config, callback.redirect, checks);
      expect(tokens.claims()).toMatchObject({ sub: 'auth0|editor', email: EDITOR, amr: ['pwd'] });
      expect((await keystead.verify(tokens.access_token)).payload.scope).toBe(
        'openid email offline_access read:messages',
      );
      expect(await oidc.fetchUserInfo(config, tokens.access_token, 'auth0|editor')).toEqual({
        sub: 'auth0|editor',
        email: EDITOR,
        email_verified: true,
      });

      const renewed = await oidc.refreshTokenGrant(config, tokens.refresh_token);
      expect(renewed.claims().nonce).toBeUndefined();
      expect(renewed.claims().auth_time).toBe(tokens.claims().auth_time);
      expect(await oidc.tokenIntrospection(config, renewed.access_token)).toMatchObject({
        active: true,
        client_id: clientId,
      });

      await oidc.tokenRevocation(config, renewed.refresh_token);
      await expect(oidc.refreshTokenGrant(config, renewed.refresh_token)).rejects.toMatchObject({
        error: 'invalid_grant',
      });

      const logout = oidc.buildEndSessionUrl(config, {
        id_token_hint: tokens.id_token,
        post_logout_redirect_uri: HOME,
      });
      expect((await agent.visit(logout.href)).redirect.href).toBe(HOME);
      expect(await agent.isSignedIn()).toBe(false);
    },
  );

  test.each(['oidc', 'oauth2'])('gets a machine token after %s discovery', async (algorithm) => {
    const tokens = await oidc.clientCredentialsGrant(await discover('reporter', undefined, algorithm), {
      audience: MESSAGES,
    });
    expect((await keystead.verify(tokens.access_token)).payload.sub).toBe('reporter@clients');
  });

  test('gets tokens for a password, and refreshes them', async () => {
    const config = await discover('tool');
    const request = {
      username: EDITOR,
      password: PASSWORD,
      audience: MESSAGES,
      scope: 'openid profile offline_access write:messages',
    };
    const tokens = await oidc.genericGrantRequest(config, 'password', request);
    expect(tokens.claims()).toMatchObject({ sub: 'auth0|editor', name: 'Sample Editor', amr: ['pwd'] });
    const renewed = await oidc.refreshTokenGrant(config, tokens.refresh_token);
    expect((await keystead.verify(renewed.access_token)).payload.scope).toBe(request.scope);
  });
});
