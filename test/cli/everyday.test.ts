import { expect, test } from 'vitest';
import { useKeystead } from '../support/keystead.ts';
import { Manager } from '../support/management.ts';
import { runCommand } from '../support/server-process.ts';
import { EDITOR, PASSWORD, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(tenant(), { ADMIN_EMAIL: 'root@example.com' });
const run = (line, options) => runCommand(line.split(' '), keystead.database, options);

async function ok(line, options) {
  const { status, stderr, json } = await run(`${line} --json`, options);
  expect(status, stderr).toBe(0);
  keystead.services.catalog.forget();
  return json;
}

test('from nothing to a token with permissions, and back', async () => {
  await ok('apis create orders read:orders --rbac --set token_lifetime=60');
  await ok('apis add-scope orders write:orders delete:orders');
  await ok('roles create Clerk');
  await ok('roles add-permission Clerk orders read:orders write:orders delete:orders');
  const { password, user_id } = await ok(
    'users create Ann@example.com --name Ann --role Clerk --set app_metadata={"plan":"gold"}',
  );
  const login = async (typed = password) =>
    (
      await keystead.passwordToken({
        username: 'ann@example.com',
        password: typed,
        audience: 'orders',
        scope: undefined,
      })
    ).body;
  expect(await login()).toMatchObject({ scope: 'read:orders write:orders delete:orders', expires_in: 60 });

  await ok('apis remove-scope orders delete:orders');
  await ok('roles remove-permission Clerk orders write:orders');
  expect(await ok('users show ann@example.com')).toMatchObject({
    user_id,
    roles: ['Clerk'],
    permissions: ['read:orders of orders'],
    logins_count: 1,
  });
  expect(await ok('users list app_metadata.plan:gold')).toMatchObject([{ user_id }]);

  await ok(`users block ${user_id}`);
  expect((await login()).error_description).toBe('user is blocked');
  await ok('users unblock ann@example.com');
  await ok('users set-password ann@example.com --password-stdin', { input: `${PASSWORD}\r\n` });
  await ok('users remove-role ann@example.com Clerk');
  expect([(await login()).error, (await login(PASSWORD)).scope]).toEqual(['invalid_grant', '']);

  await ok('users delete ann@example.com');
  expect(await ok('logs --limit 1 type:sapi')).toMatchObject([
    { description: 'Deleted the user ann@example.com', actor: expect.stringContaining('command line') },
  ]);
});

test('a machine for the Management API, its secret and its grant', async () => {
  const { client_id, client_secret: first } = await ok('clients create deploy --type non_interactive');
  await ok('clients grant deploy management --all');
  const { client_secret: second } = await ok('clients rotate-secret deploy --keep 1h');
  const managerWith = async (client_secret) =>
    new Manager(
      keystead.url,
      (await keystead.machineToken({ client_secret, audience: undefined }, client_id)).body.access_token,
    );
  const managers = [await managerWith(first), await managerWith(second)];
  const statuses = () => Promise.all(managers.map(async (manager) => (await manager.call('GET', '/users')).status));
  expect(await statuses()).toEqual([200, 200]);
  await ok('clients revoke deploy management read:users');
  expect(await statuses()).toEqual([403, 403]);
  await ok('clients delete deploy');
  expect(await statuses()).toEqual([401, 401]);
});

test('a locked-out administrator gets back in', async () => {
  await keystead.addUser({ email: 'root@example.com', roles: ['Keystead Administrator'], blocked: true });
  const login = (password, username = 'root@example.com') =>
    keystead.passwordToken({ username, password, audience: `${keystead.issuer}api/v2/`, scope: 'read:users' });
  for (let n = 0; n < 10; n++) await login('forgotten');
  expect((await login(PASSWORD)).status).toBe(429);
  expect((await login((await ok('admin recover')).password)).body.scope).toBe('read:users');

  expect((await login((await ok(`admin recover ${EDITOR}`)).password, EDITOR)).body.scope).toBe('read:users');
  expect((await ok(`users show ${EDITOR}`)).roles).toEqual(['Editor', 'Keystead Administrator']);
  expect((await run('admin recover')).stderr).toContain('Name the address');
});

test.each([
  ['users show nobody@example.com', 'The user "nobody@example.com" does not exist.'],
  [`users create ${EDITOR}`, 'The user already exists.'],
  [`users set-password ${EDITOR} --password-stdin`, 'password: must be at least 8 characters long'],
  ['users list emial:a', 'did you mean email?'],
  ['clients update web --set calbacks=[]', 'did you mean callbacks?'],
  ['clients rotate-secret web --keep 24', 'with its unit'],
  ['clients revoke reporter https://messages.example.com read:mesages', 'not among the scopes'],
  ['apis delete management', 'built in'],
  ['keys revoke --all', 'force'],
  ['keys revoke -starts-with-a-dash', 'The signing key "-starts-with-a-dash" does not exist.'],
  ['explain', 'Give either a token'],
])('%s fails with one message', async (line, message) => {
  const { status, stdout, stderr } = await run(line);
  expect([status, stdout, stderr]).toEqual([1, '', expect.stringContaining(message)]);
  expect(stderr).not.toMatch(/^\s+at .*:\d+/m);
});
