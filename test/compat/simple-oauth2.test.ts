import { AuthorizationCode, ClientCredentials, ResourceOwnerPassword } from 'simple-oauth2';
import { expect, test } from 'vitest';
import { sentToApp } from '../support/agent.ts';
import { useSecureKeystead } from '../support/https.ts';
import { CALLBACK, EDITOR, MESSAGES, PASSWORD, secretOf } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const configuration = (id, options = {}) => ({
  client: { id, secret: secretOf(id) },
  auth: { tokenHost: `https://${keystead.domain}` },
  options,
});
const scopeOf = async ({ token }) => (await keystead.verify(token.access_token)).payload.scope;
const REQUEST = { audience: MESSAGES, scope: ['offline_access', 'read:messages'] };

test.each([{}, { bodyFormat: 'json', authorizationMethod: 'body' }])('client credentials, with %j', async (options) => {
  const token = await new ClientCredentials(configuration('reporter', options)).getToken({
    audience: MESSAGES,
    scope: 'read:messages',
  });
  expect([await scopeOf(token), token.expired()]).toEqual(['read:messages', false]);
});

test('a code from /oauth/authorize', async () => {
  const oauth = new AuthorizationCode(configuration('web'));
  const agent = keystead.agent();
  const { code } = sentToApp(
    await agent.signIn(await agent.visit(oauth.authorizeURL({ ...REQUEST, redirect_uri: CALLBACK, state: 's' }))),
  );
  expect(await scopeOf(await oauth.getToken({ code, redirect_uri: CALLBACK }))).toBe('offline_access read:messages');
});

test('a password, a refresh and revokeAll', async () => {
  const first = await new ResourceOwnerPassword(configuration('tool')).getToken({
    ...REQUEST,
    username: EDITOR,
    password: PASSWORD,
  });
  const renewed = await (await first.refresh()).refresh();
  expect(await scopeOf(renewed)).toBe('offline_access read:messages');
  await renewed.revokeAll();
  await expect(renewed.refresh()).rejects.toMatchObject({ data: { payload: { error: 'invalid_grant' } } });
});
