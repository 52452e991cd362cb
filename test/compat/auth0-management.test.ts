import { ManagementClient } from 'auth0';
import { expect, test } from 'vitest';
import { useSecureKeystead } from '../support/https.ts';
import { addManagingClient } from '../support/management.ts';
import { MESSAGES, PASSWORD, permission, secretOf } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const clientId = await addManagingClient(keystead);
const auth0 = new ManagementClient({ domain: keystead.domain, clientId, clientSecret: secretOf(clientId) });
const connection = 'Username-Password-Authentication';

/** Follows the SDK's own pager, and checks that it had to turn a page. */
async function all(firstPage, key) {
  const page = await firstPage;
  const onFirst = page.data.length;
  const items = (await Array.fromAsync(page)).map((item) => item[key]);
  expect(items.length).toBeGreaterThan(onFirst);
  expect(new Set(items).size).toBe(items.length);
  return items;
}

const three = (make) => Promise.all([1, 2, 3].map(make));
const isGone = (request) => expect(request).rejects.toMatchObject({ statusCode: 404 });

test.each([
  [
    'clients',
    'client_id',
    (n) => ({ name: `App ${n}`, app_type: 'spa', oidc_conformant: true }),
    { callbacks: ['https://app.example.com/cb'] },
  ],
  [
    'resourceServers',
    'id',
    (n) => ({ identifier: `https://api${n}.example.com`, scopes: [{ value: 'read' }] }),
    { token_lifetime: 60 },
  ],
  ['roles', 'id', (n) => ({ name: `Role ${n}` }), { description: 'Changed' }],
  [
    'users',
    'user_id',
    (n) => ({ connection, email: `sdk${n}@example.com`, password: PASSWORD }),
    { user_metadata: { theme: 'dark' } },
  ],
  [
    'clientGrants',
    'id',
    (n) => ({ client_id: ['web', 'tool', 'partner'][n - 1], audience: MESSAGES, scope: [] }),
    { scope: ['read:messages'] },
  ],
])('%s are created, listed past one page, updated and deleted', async (name, key, fields, changes) => {
  const resource = auth0[name];
  const ids = (await three((n) => resource.create(fields(n)))).map((made) => made[key]);
  expect(await all(resource.list(name === 'clientGrants' ? { take: 2 } : { per_page: 2 }), key)).toEqual(
    expect.arrayContaining(ids),
  );
  expect(await resource.update(ids[0], changes)).toMatchObject(changes);
  expect(await resource.get(ids[0])).toMatchObject(changes);
  await resource.delete(ids[0]);
  await isGone(resource.get(ids[0]));
});

test('a list longer than the default page', async () => {
  for (let n = 0; n < 55; n++) await auth0.users.create({ connection, email: `many${n}@example.com` });
  expect(await all(auth0.users.list({ q: 'email:many*', search_engine: 'v3' }), 'email')).toHaveLength(55);
});

test('roles and permissions reach the next token', async () => {
  const users = await three((n) =>
    auth0.users.create({ connection, email: `member${n}@example.com`, password: PASSWORD }),
  );
  const [{ user_id, email }] = users;
  const roles = (await three((n) => auth0.roles.create({ name: `Team ${n}` }))).map(({ id }) => id);
  const permissions = ['read:messages', 'write:messages'].map((name) => permission(name));
  const scope = async () => (await keystead.passwordToken({ username: email, scope: undefined })).body.scope;

  await auth0.roles.permissions.add(roles[0], { permissions });
  await auth0.roles.users.assign(roles[0], { users: users.map((user) => user.user_id) });
  await auth0.users.roles.assign(user_id, { roles });
  await auth0.users.permissions.create(user_id, { permissions: [permission('admin:access')] });
  expect(await all(auth0.roles.permissions.list(roles[0], { per_page: 1 }), 'permission_name')).toHaveLength(2);
  expect(await all(auth0.roles.users.list(roles[0], { take: 2 }), 'user_id')).toHaveLength(3);
  expect(await all(auth0.users.roles.list(user_id, { per_page: 2 }), 'id')).toEqual(roles);
  expect(await all(auth0.users.permissions.list(user_id, { per_page: 2 }), 'permission_name')).toHaveLength(3);
  expect(await scope()).toBe('read:messages write:messages admin:access');

  await auth0.roles.permissions.delete(roles[0], { permissions: [permissions[1]] });
  await auth0.users.permissions.delete(user_id, { permissions: [permission('admin:access')] });
  expect(await scope()).toBe('read:messages');
  await auth0.users.roles.delete(user_id, { roles });
  expect(await scope()).toBe('');
});

test('sessions, refresh tokens, blocks and the log of a user', async () => {
  const { user_id, email } = await keystead.addUser();
  await three(() => keystead.login({ username: email }));
  const [session] = await all(auth0.users.sessions.list(user_id, { take: 2 }), 'id');
  const [token] = await all(auth0.users.refreshToken.list(user_id, { take: 2 }), 'id');
  expect([await auth0.sessions.get(session), await auth0.refreshTokens.get(token)]).toMatchObject([
    { user_id },
    { user_id },
  ]);
  await auth0.sessions.delete(session);
  await auth0.refreshTokens.delete(token);
  await isGone(auth0.sessions.get(session));
  await isGone(auth0.refreshTokens.get(token));
  await auth0.users.sessions.delete(user_id);
  await auth0.users.refreshToken.delete(user_id);
  expect([
    (await auth0.users.sessions.list(user_id)).data,
    (await auth0.users.refreshToken.list(user_id)).data,
  ]).toEqual([[], []]);

  expect(await auth0.userBlocks.list(user_id)).toEqual({ blocked_for: [] });
  await auth0.userBlocks.deleteByIdentifier({ identifier: email });
  await keystead.services.events.write();
  const [newest] = await all(auth0.users.logs.list(user_id, { per_page: 2 }), 'log_id');
  expect(await auth0.logs.get(newest)).toMatchObject({ type: 'sapi', user_id });
  expect(await all(auth0.logs.list({ search: `type:s AND user_name:"${email}"`, per_page: 2 }), 'log_id')).toHaveLength(
    3,
  );
  expect(await auth0.users.listUsersByEmail({ email })).toMatchObject([{ user_id, logins_count: 3 }]);
});

test('the connection, the tenant, secrets, webhooks and keys', async () => {
  const [{ id }] = (await auth0.connections.list({ strategy: ['auth0', 'samlp'] })).data;
  expect(await auth0.connections.update(id, { display_name: 'Staff' })).toMatchObject({
    name: connection,
    display_name: 'Staff',
  });
  await auth0.connections.clients.update(id, [{ client_id: 'partner', status: false }]);
  expect(await all(auth0.connections.clients.get(id, { take: 2 }), 'client_id')).not.toContain('partner');
  await expect(auth0.connections.create({ name: 'Second', strategy: 'auth0' })).rejects.toMatchObject({
    statusCode: 409,
  });
  await expect(auth0.connections.delete(id)).rejects.toMatchObject({ statusCode: 400 });

  await auth0.tenants.settings.update({ friendly_name: 'Acme' });
  expect(await auth0.tenants.settings.get()).toMatchObject({ friendly_name: 'Acme' });
  const { client_secret } = await auth0.clients.rotateSecret('reporter');
  expect((await keystead.machineToken({ client_secret })).status).toBe(200);

  const stream = await auth0.logStreams.create({ name: 'SIEM', type: 'http', sink: { httpEndpoint: keystead.url } });
  await auth0.logStreams.update(stream.id, { status: 'paused' });
  expect(await auth0.logStreams.list()).toMatchObject([{ id: stream.id, status: 'paused' }]);
  await auth0.logStreams.delete(stream.id);
  await isGone(auth0.logStreams.get(stream.id));

  const next = (await auth0.keys.signing.list()).find((key) => key.next);
  expect(await auth0.keys.signing.rotate()).toMatchObject({ kid: next.kid, cert: next.cert });
  const unused = (await auth0.keys.signing.list()).findLast((key) => key.previous);
  await auth0.keys.signing.revoke(unused.kid);
  expect(await auth0.keys.signing.get(unused.kid)).toMatchObject({ revoked: true });
});

test("errors have Auth0's shape", async () => {
  await expect(auth0.users.create({ connection, email: 'Editor@Example.com' })).rejects.toMatchObject({
    statusCode: 409,
    body: { error: 'Conflict', message: 'The user already exists.' },
  });
  await expect(auth0.users.get('auth0|nobody')).rejects.toMatchObject({ body: { errorCode: 'inexistent_user' } });
});
