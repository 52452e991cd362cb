import { ManagementClient } from 'auth0/legacy';
import { expect, test } from 'vitest';
import { useSecureKeystead } from '../support/https.ts';
import { addManagingClient } from '../support/management.ts';
import { MESSAGES, PASSWORD, permission, secretOf } from '../support/tenant.ts';

const keystead = await useSecureKeystead();
const clientId = await addManagingClient(keystead);
const auth0 = new ManagementClient({ domain: keystead.domain, clientId, clientSecret: secretOf(clientId) });
const connection = 'Username-Password-Authentication';
const dataOf = async (request) => (await request).data;

test.each([
  ['clients', 'clients', 'client_id', (n) => ({ name: `App ${n}` }), { description: 'Changed' }],
  ['resourceServers', 'resource_servers', 'id', (n) => ({ identifier: `api-${n}` }), { enforce_policies: true }],
  ['roles', 'roles', 'id', (n) => ({ name: `Role ${n}` }), { name: 'Renamed' }],
  [
    'users',
    'users',
    'user_id',
    (n) => ({ connection, email: `sdk${n}@example.com`, password: PASSWORD }),
    { blocked: true },
  ],
  [
    'clientGrants',
    'client_grants',
    'id',
    (n) => ({ client_id: ['web', 'tool', 'partner'][n], audience: MESSAGES, scope: [] }),
    { scope: ['read:messages'] },
  ],
])('%s are created, listed past one page, updated and deleted', async (name, list, key, fields, changes) => {
  const resource = auth0[name];
  const made = await Promise.all([0, 1, 2].map((n) => dataOf(resource.create(fields(n)))));
  const whole = await dataOf(resource.getAll());
  expect(whole.map((item) => item[key])).toEqual(expect.arrayContaining(made.map((item) => item[key])));

  const paged = [];
  for (let page = 0; paged.length < whole.length; page++) {
    const data = await dataOf(resource.getAll({ page, per_page: 2, include_totals: true }));
    expect(data).toMatchObject({ start: paged.length, limit: 2, total: whole.length });
    paged.push(...data[list]);
  }
  expect(paged).toEqual(whole);

  const which = { [name === 'clients' ? 'client_id' : 'id']: made[0][key] };
  expect(await dataOf(resource.update(which, changes))).toMatchObject(changes);
  await resource.delete(which);
  expect(await dataOf(resource.getAll())).toHaveLength(whole.length - 1);
  await expect(resource.update(which, changes)).rejects.toMatchObject({
    statusCode: 404,
    errorCode: expect.stringMatching(/^inexistent_/),
  });
});

test('the roles, permissions, sessions, tokens and log of a user', async () => {
  const { user_id, email } = await keystead.addUser({ roles: [] });
  const [user, role] = [{ id: user_id }, { id: (await dataOf(auth0.roles.create({ name: 'Reader' }))).id }];
  const permissions = [permission('read:messages')];
  await auth0.roles.addPermissions(role, { permissions });
  await auth0.users.assignRoles(user, { roles: [role.id] });
  await auth0.users.assignPermissions(user, { permissions });
  expect(await dataOf(auth0.users.getRoles(user))).toMatchObject([role]);
  expect(await dataOf(auth0.roles.getUsers(role))).toMatchObject([{ user_id, email }]);
  expect(await dataOf(auth0.users.getPermissions(user))).toMatchObject([
    { ...permissions[0], sources: [{ source_type: 'DIRECT' }, { source_type: 'ROLE', source_name: 'Reader' }] },
  ]);
  await auth0.users.deletePermissions(user, { permissions });
  await auth0.roles.deletePermissions(role, { permissions });
  await auth0.users.deleteRoles(user, { roles: [role.id] });
  expect([await dataOf(auth0.users.getPermissions(user)), await dataOf(auth0.users.getRoles(user))]).toEqual([[], []]);

  await keystead.login({ username: email });
  const { sessions } = await dataOf(auth0.users.getSessions({ user_id }));
  const { tokens } = await dataOf(auth0.users.getRefreshTokens({ user_id }));
  expect(tokens).toMatchObject([{ session_id: sessions[0].id, client_id: 'web' }]);
  await auth0.sessions.delete({ id: sessions[0].id });
  await auth0.refreshTokens.delete({ id: tokens[0].id });
  expect(await dataOf(auth0.users.getRefreshTokens({ user_id }))).toEqual({ tokens: [] });

  expect(await dataOf(auth0.usersByEmail.getByEmail({ email, fields: 'user_id' }))).toEqual([{ user_id }]);
  expect(await dataOf(auth0.userBlocks.get(user))).toEqual({ blocked_for: [] });
  const [first, second] = await dataOf(auth0.users.getLogs({ ...user, sort: 'date:1' }));
  expect(await dataOf(auth0.logs.getAll({ from: first.log_id, take: 1, q: `user_id:"${user_id}"` }))).toEqual([second]);
});

test('the connection, the tenant, webhooks and keys', async () => {
  const [{ id, enabled_clients }] = await dataOf(auth0.connections.getAll({ strategy: ['auth0'], name: connection }));
  const others = enabled_clients.filter((enabled) => enabled !== 'tool');
  expect(await dataOf(auth0.connections.update({ id }, { enabled_clients: others }))).toMatchObject({
    enabled_clients: others,
  });
  expect((await keystead.passwordToken()).body.error).toBe('unauthorized_client');

  expect(await dataOf(auth0.tenants.updateSettings({ default_audience: MESSAGES }))).toEqual(
    await dataOf(auth0.tenants.getSettings()),
  );
  const stream = await dataOf(
    auth0.logStreams.create({ name: 'SIEM', type: 'http', sink: { httpEndpoint: keystead.url } }),
  );
  expect(await dataOf(auth0.logStreams.update({ id: stream.id }, { name: 'Archive' }))).toMatchObject({
    name: 'Archive',
  });
  await auth0.logStreams.delete({ id: stream.id });
  expect(await dataOf(auth0.logStreams.getAll())).toEqual([]);

  const { kid } = await dataOf(auth0.keys.rotate());
  expect((await dataOf(auth0.keys.getAll())).find((key) => key.current)).toMatchObject({ kid, alg: 'RS256' });
});
