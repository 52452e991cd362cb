// Who keeps a role that an upstream group has given, and who loses it.
import { expect, test } from 'vitest';
import { putUser } from '../../src/core/directory/users.ts';
import { useKeystead } from '../support/keystead.ts';
import { logged, managerOf, userPath } from '../support/management.ts';
import { tenant } from '../support/tenant.ts';
import { CREDENTIALS, loginThrough, someone, useStandIn } from './support/stand-in.ts';

const ADMINISTRATOR = 'Keystead Administrator';
const standIn = await useStandIn();
const keystead = await useKeystead(tenant({}), { OUTBOUND_ALLOW: 'loopback' });
const manager = await managerOf(keystead);

const mapping = (role, ...groups) => ({ group_roles: groups.map((group) => ({ group, role })) });
const connect = (name, settings) =>
  manager.ok('POST', '/connections', {
    name,
    strategy: 'oidc',
    enabled_clients: ['web'],
    options: { ...CREDENTIALS, issuer: standIn.url },
    ...settings,
  });
const login = async (name, account) =>
  (await (await loginThrough(keystead, standIn, name, account, { scope: 'openid roles' })).tokens()).id;
const rolesOf = async (user) => (await manager.get(`${userPath(user)}/roles`)).map(({ name }) => name);
const roleId = async (name) => (await manager.get(`/roles?name_filter=${name}`))[0].id;

async function linkedUser(account, ...connections) {
  const user = await keystead.addUser({ roles: [] });
  for (const name of connections) {
    const identity = { provider: 'oidc', user_id: `${name}|${account.claims.sub}` };
    await manager.ok('POST', `${userPath(user)}/identities`, identity);
  }
  return user;
}

test('a role that two connections give holds at a login through either, and at no other', async () => {
  for (const name of ['one', 'two']) await connect(name, mapping('Editor', 'writers'));
  const account = someone({ groups: ['writers'] });
  const user = await linkedUser(account, 'one', 'two');
  for (const name of ['one', 'two', 'one']) expect((await login(name, account)).roles).toEqual(['Editor']);
  await keystead.passwordToken({ username: user.email });
  expect(await rolesOf(user)).toEqual([]);
});

test('a role that is given by hand stays, though a group gave it first', async () => {
  const { id } = await connect('first', mapping('Editor', 'writers'));
  const account = someone({ groups: ['writers'] });
  const user = await linkedUser(account, 'first');
  await login('first', account);
  await manager.ok('POST', `${userPath(user)}/roles`, { roles: [await roleId('Editor')] });
  expect((await logged(keystead, manager, 'type:sapi'))[0].description).toContain('only a group had given');

  await login('first', account);
  await keystead.passwordToken({ username: user.email });
  await manager.ok('DELETE', `/connections/${id}`);
  expect(await rolesOf(user)).toEqual(['Editor']);
});

test('unmapping one of two groups takes the role, and a login brings it back to the other', async () => {
  const { id } = await connect('both', mapping('Editor', 'staff', 'contractors'));
  const [employee, contractor] = [someone({ groups: ['staff'] }), someone({ groups: ['contractors'] })];
  await login('both', employee);
  const user_id = (await login('both', contractor)).sub;
  await manager.ok('PATCH', `/connections/${id}`, mapping('Editor', 'contractors', 'staff', 'interns'));
  expect(await rolesOf({ user_id })).toEqual(['Editor']);

  await manager.ok('PATCH', `/connections/${id}`, mapping('Editor', 'staff'));
  expect([await rolesOf({ user_id }), (await login('both', employee)).roles]).toEqual([[], ['Editor']]);
});

test("a group's administrator replaces another such, but not the last one with a password", async () => {
  const { id } = await connect('staff', mapping(ADMINISTRATOR, 'admins'));
  const leaving = someone({ groups: ['admins'] });
  const leaver = await linkedUser(leaving, 'staff');
  await keystead.addUser({ roles: [ADMINISTRATOR] });
  const appointed = await manager.get(`/roles/${await roleId(ADMINISTRATOR)}/users`);
  await login('staff', leaving);
  const boss = { user_id: (await login('staff', someone({ groups: ['admins'] }))).sub };
  const status = async (...call) => (await manager.call(...call)).status;
  const last = appointed.pop();
  for (const user of appointed) await manager.ok('DELETE', userPath(user));
  expect(await status('PATCH', userPath(last), { blocked: true })).toBe(409);

  await keystead.change((change) => putUser(change, { email: last.email, blocked: true }));
  await keystead.passwordToken({ username: leaver.email });
  expect(await rolesOf(leaver)).toEqual([]);
  expect([await status('DELETE', `/connections/${id}`), await status('DELETE', userPath(boss))]).toEqual([409, 409]);
  expect(await rolesOf(boss)).toEqual([ADMINISTRATOR]);
});
