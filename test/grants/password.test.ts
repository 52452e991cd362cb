import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { useKeystead } from '../support/keystead.ts';
import { client, PASSWORD, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(
  tenant({
    clients: [client('outsider', { is_first_party: false, grant_types: ['password'] })],
    users: [
      { email: 'Zoë@Bücher.example', password: 'crème brûlée'.normalize('NFC') },
      { email: 'a_b@example.com', password: PASSWORD },
      { email: 'passwordless@example.com' },
    ],
  }),
);
const WRONG = { status: 400, body: { error: 'invalid_grant', error_description: 'Wrong email or password.' } };

test('naming no scope gives every permission that the user has', async () => {
  const { body } = await keystead.passwordToken({ scope: undefined });
  expect(decodeJwt(body.access_token)).toMatchObject({ scope: 'read:messages write:messages', gty: 'password' });
  expect([body.id_token, body.refresh_token]).toEqual([undefined, undefined]);
});

test('with no audience the token is for userinfo', async () => {
  const { body } = await keystead.passwordToken({ audience: undefined, scope: 'openid profile read:messages' });
  expect(body.scope).toBe('openid profile');
  expect((await keystead.userinfo(body.access_token)).body.name).toBe('Sample Editor');
});

test.each([' ZOË@BÜCHER.example ', 'zoë@bücher.example'.normalize('NFD'), 'zoë@xn--bcher-kva.example'])(
  'an address is recognised as %s, and a password however its accents are composed',
  async (username) => {
    expect((await keystead.passwordToken({ username, password: 'crème brûlée'.normalize('NFD') })).status).toBe(200);
  },
);

test.each([
  ['a wrong password', { password: 'wrong' }],
  ['an unknown user', { username: 'nobody@example.com' }],
  ['a user without a password', { username: 'passwordless@example.com' }],
  ['an SQL wildcard', { username: 'editor@example.co_' }],
  ['an address that differs by a dot', { username: 'a._b@example.com' }],
  ['a password past the limit', { password: 'x'.repeat(2000) }],
])('%s gets the one answer', async (_what, fields) => {
  expect(await keystead.passwordToken(fields)).toMatchObject(WRONG);
});

test('only the right password learns of a block', async () => {
  const { email: username } = await keystead.addUser({ blocked: true });
  expect(await keystead.passwordToken({ username, password: 'wrong' })).toMatchObject(WRONG);
  expect((await keystead.passwordToken({ username })).body).toEqual({
    error: 'invalid_grant',
    error_description: 'user is blocked',
  });
});

test.each([
  ['web', 'grant_types'],
  ['spa', 'grant_types'],
  ['outsider', 'is_first_party'],
])('the client %s may not use the grant, because of %s', async (clientId, setting) => {
  const { body } = await keystead.passwordToken({ clientId });
  expect(body).toEqual({ error: 'unauthorized_client', error_description: expect.stringContaining(setting) });
});

test.each(['username', 'password'])('a missing %s is named', async (name) => {
  expect((await keystead.passwordToken({ [name]: undefined })).body.error_description).toContain(name);
});

test('logins of one user at one moment are all counted, and none waits for a change that holds the user', async () => {
  const { db, catalog, signIn } = keystead.services;
  const { user_id, email } = await keystead.addUser();
  const count = async () => (await db.user.findUnique({ where: { user_id } })).logins_count;
  const login = { ...(await signIn.admit(user_id)), authentication: { methods: ['pwd'] } };
  const client = await catalog.client('web');
  // Hashing would space real logins out.
  await Promise.all(Array.from({ length: 50 }, () => signIn.complete(client, login, { ip: '192.0.2.1' })));
  expect(await count()).toBe(50);

  await db.$transaction(async (tx) => {
    await tx.user.update({ where: { user_id }, data: { nickname: 'held' } });
    expect((await keystead.login({ username: email })).access_token).toBeDefined();
  });
  expect(await count()).toBe(50);
});
