// Version 7 keeps its authentication client under `auth0/legacy`.
import { AuthenticationClient, UserInfoClient } from 'auth0/legacy';
import { expect, test } from 'vitest';
import { useSecureKeystead } from '../support/https.ts';
import { CALLBACK, EDITOR, MESSAGES, PASSWORD, secretOf } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const { domain } = keystead;
const oauthOf = (clientId) => new AuthenticationClient({ domain, clientId, clientSecret: secretOf(clientId) }).oauth;
const ATTEMPT = {
  username: EDITOR,
  password: PASSWORD,
  audience: MESSAGES,
  scope: 'openid email offline_access read:messages',
};

test('client credentials', async () => {
  const { data } = await oauthOf('reporter').clientCredentialsGrant({ audience: MESSAGES });
  expect((await keystead.verify(data.access_token)).payload.sub).toBe('reporter@clients');
});

test.each([{}, { realm: 'Username-Password-Authentication' }])(
  'a password with %j, userinfo, a refresh and revocation',
  async (realm) => {
    const oauth = oauthOf('tool');
    const { access_token, refresh_token } = (await oauth.passwordGrant({ ...ATTEMPT, ...realm })).data;
    expect((await new UserInfoClient({ domain }).getUserInfo(access_token)).data.email).toBe(EDITOR);
    expect((await oauth.refreshTokenGrant({ refresh_token })).data.scope).toBe(ATTEMPT.scope);
    await oauth.revokeRefreshToken({ token: refresh_token });
    await expect(oauth.refreshTokenGrant({ refresh_token })).rejects.toMatchObject({ error: 'invalid_grant' });
  },
);

test('a code with a nonce, then a refresh, whose ID token it would refuse with one', async () => {
  const oauth = oauthOf('web');
  const { code, verifier } = await keystead.agent().code({ nonce: 'n' });
  const exchange = { code, code_verifier: verifier, redirect_uri: CALLBACK };
  const { data } = await oauth.authorizationCodeGrantWithPKCE(exchange, { idTokenValidateOptions: { nonce: 'n' } });
  expect(
    (await keystead.verify((await oauth.refreshTokenGrant({ refresh_token: data.refresh_token })).data.id_token, 'web'))
      .payload.email,
  ).toBe(EDITOR);
});

test.each([
  ['tool', { password: 'wrong' }, 'invalid_grant', 'Wrong email or password.'],
  ['tool', { realm: 'elsewhere' }, 'invalid_request', 'Unknown realm'],
  ['web', { realm: 'Username-Password-Authentication' }, 'unauthorized_client', 'grant_types'],
])('%s with %j gets %s', async (clientId, fields, error, description) => {
  await expect(oauthOf(clientId).passwordGrant({ ...ATTEMPT, ...fields })).rejects.toMatchObject({
    error,
    error_description: expect.stringContaining(description),
  });
});
