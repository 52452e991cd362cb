import argon2 from 'argon2';
import bcrypt from 'bcrypt';
import * as fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { ADMINISTRATOR_ROLE } from '../../src/core/directory/management-api.ts';
import { guard, isGuarded, withoutInnerGuards } from '../../src/core/transfer/users/formats/spreadsheet.ts';
import { useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { EDITOR, PASSWORD } from '../support/tenant.ts';
import { importAs, md5, removeImportedUsers, subjectOf } from '../support/user-import.ts';

const keystead = await useKeystead();
const { db, issuer, passwords } = keystead.services;
const manager = await managerOf(keystead);
const run = (rows, as = manager) => importAs(keystead, as, rows);
const email = 'mover@example.com';
const mover = (password, more) => [{ user_id: 'mover', email, custom_password_hash: md5(password), ...more }];
const logIn = (password) => subjectOf(keystead, email, password);
const note = (pattern) => expect.objectContaining({ message: expect.stringMatching(pattern) });
afterEach(() => removeImportedUsers(keystead));

test('a newer hash replaces one that has not been used, and never one that has', async () => {
  await run(mover('first'));
  expect((await run(mover('second'))).summary.updated).toBe(1);
  expect(await db.user.findUnique({ where: { email } })).toMatchObject({ sign_outs: 1 });
  expect([await logIn('first'), await logIn('second')]).toEqual(['invalid_grant', 'mover']);

  expect(await run(mover('third'))).toMatchObject({ summary: { unchanged: 1 }, notes: [note(/keeps it/)] });
  expect([await logIn('third'), await logIn('second')]).toEqual(['invalid_grant', 'mover']);
  await run([{ email: EDITOR, custom_password_hash: md5('taken over') }]);
  expect(await subjectOf(keystead, EDITOR, PASSWORD)).toBe('auth0|editor');
});

test('the first login does not overwrite a password that was changed while it was being checked', async () => {
  await run(mover('first'));
  const withHasher = passwords.withHasher.bind(passwords);
  const change = () => manager.ok('PATCH', '/users/mover', { password: 'changed meanwhile' });
  vi.spyOn(passwords, 'withHasher').mockImplementationOnce(async (work) =>
    work({ adopt: (...given) => change().then(() => withHasher((hasher) => hasher.adopt(...given))) }),
  );
  expect(await logIn('first')).toBe('invalid_grant');
  expect([await logIn('first'), await logIn('changed meanwhile')]).toEqual(['invalid_grant', 'mover']);
});

test('a wrong password costs one argon2id hash, whether the user has an MD5 hash or does not exist', async () => {
  await run(mover('first'));
  using hash = vi.spyOn(argon2, 'hash');
  await logIn('wrong');
  await subjectOf(keystead, 'nobody@example.com', 'wrong');
  const [forUser, forNobody] = hash.mock.calls.map(([, cost]) => cost);
  expect(hash).toHaveBeenCalledTimes(2);
  expect(forUser).toEqual(forNobody);
});

test('a block signs the user out, and a file never lifts one', async () => {
  await run(mover('first'));
  const { refresh_token } = (await keystead.passwordToken({ username: email, password: 'first' })).body;
  const { id } = await run([{ email, blocked: true }]);
  expect(await run([{ email, blocked: false }])).toMatchObject({ notes: [note(/stays blocked/)] });
  expect((await manager.get('/users/mover')).blocked).toBe(true);

  await manager.ok('PATCH', '/users/mover', { blocked: false });
  expect((await keystead.refresh('tool', refresh_token)).body.error).toBe('invalid_grant');
  const events = await db.auditEvent.findMany({ where: { description: 'Imported users: 0 new, 1 updated' } });
  expect(events.filter(({ details }) => details.source === id)).toMatchObject([
    { actor: `${manager.clientId}@clients`, details: { blocked: { first: ['mover'] } } },
  ]);
});

test("a row with a user's id and another address changes nothing", async () => {
  await run(mover('first'));
  const other = mover('theirs', { email: 'other@example.com', roles: ['Editor'], blocked: true });
  expect((await run(other)).errors).toMatchObject([
    { code: 'CONFLICT_EMAIL', message: expect.stringContaining('NOT applied') },
  ]);
  expect([await logIn('theirs'), await logIn('first'), await manager.get('/users/mover/roles')]).toEqual([
    'invalid_grant',
    'mover',
    [],
  ]);
});

test('an address that is filled in is only as verified as its own row says, and metadata is merged', async () => {
  await run([
    { user_id: 'mover', username: 'mover', email_verified: true, user_metadata: { plan: 'free', theme: 'dark' } },
  ]);
  await run(mover('first', { user_metadata: { plan: 'gold' } }));
  expect(await manager.get('/users/mover')).toMatchObject({
    email,
    email_verified: false,
    user_metadata: { plan: 'gold', theme: 'dark' },
  });
});

test('a blocked user is not lost for a bad picture', async () => {
  expect((await run([{ user_id: 'mover', email, blocked: true, picture: 'data:,' }])).notes).toContainEqual(
    note(/picture/),
  );
  expect((await manager.get('/users/mover')).blocked).toBe(true);
});

test('a user named like a column is not taken for the header', async () => {
  expect((await run('username,status\nann,active\nmail,disabled\nbob,active\n')).summary.inserted).toBe(3);
});

test('without upsert, a user who exists is left alone', async () => {
  await run(mover('first'));
  expect((await importAs(keystead, manager, mover('second'), {})).errors).toMatchObject([{ code: 'DUPLICATED_USER' }]);
  expect(await logIn('first')).toBe('mover');
});

test('no role that manages Keystead comes from a file, and no role at all from a token that may not give one', async () => {
  const { id } = await manager.ok('POST', '/roles', { name: 'Support' });
  const permissions = [{ resource_server_identifier: issuer.url('/api/v2/'), permission_name: 'read:users' }];
  await manager.ok('POST', `/roles/${id}/permissions`, { permissions });
  const file = mover('first', { roles: [ADMINISTRATOR_ROLE, 'Support', 'Editor'] });

  const creator = await managerOf(keystead, ['create:users']);
  expect((await importAs(keystead, creator, file, {})).notes).toEqual([note(/Roles are not given/)]);
  expect(await manager.get('/users/mover/roles')).toEqual([]);
  expect((await run(file)).notes).toEqual([note(/Administrator" manages/), note(/Support" manages/)]);
  expect(await manager.get('/users/mover/roles')).toMatchObject([{ name: 'Editor' }]);
});

test('a weaker token cannot take over or block an administrator, and nobody can block the last one', async () => {
  const administrators = { where: { roles: { some: { role: { is_system: true } } } } };
  const first = await db.user.findFirstOrThrow(administrators);
  const second = await keystead.addUser({ roles: [ADMINISTRATOR_ROLE] });
  await db.user.update({ where: { user_id: second.user_id }, data: { password_hash: null } });
  await run(mover('first'));

  const weaker = await managerOf(keystead, ['create:users', 'update:users']);
  const takeover = [
    { email: second.email, custom_password_hash: md5('mine') },
    { email, blocked: true },
    { email: first.email, blocked: true },
  ];
  expect(await run(takeover, weaker)).toMatchObject({
    summary: { updated: 1 },
    errors: [1, 3].map((line) => ({ line, code: 'FORBIDDEN' })),
  });
  expect(await subjectOf(keystead, second.email, 'mine')).toBe('invalid_grant');

  const both = await run([second, first].map((user) => ({ email: user.email, blocked: true })));
  expect(both.errors).toMatchObject([{ line: 2, message: expect.stringContaining('last administrator') }]);
  expect((await db.user.findMany(administrators)).filter(({ blocked }) => !blocked)).toMatchObject([
    { email: first.email },
  ]);
});

test('a password account does not open the social account that has its address', async () => {
  await run([{ user_id: 'twitter|1', email, email_verified: true }]);
  expect((await run([{ email, custom_password_hash: md5('squatted') }])).errors).toMatchObject([
    { code: 'CONFLICT_EMAIL' },
  ]);
  expect(await logIn('squatted')).toBe('invalid_grant');
});

test('a bcrypt hash whose salt leaves no room for the password is refused', async () => {
  const salt = 'ab'.repeat(40);
  const custom_password_hash = {
    algorithm: 'bcrypt',
    salt: { value: salt },
    hash: { value: await bcrypt.hash(`${salt}real`, 4) },
  };
  expect((await run([{ email, custom_password_hash }])).errors).toMatchObject([{ path: 'custom_password_hash.salt' }]);
});

test.each([
  [
    'x'.repeat(80),
    `${'x'.repeat(79)}y`,
    async (real) => ({ algorithm: 'bcrypt', hash: { value: await bcrypt.hash(real, 4) } }),
  ],
  ['password', 'pšssword', (real) => ({ ...md5(real), password: { encoding: 'ascii' } })],
])('%#: a slip that the old hash cannot see does not replace the real password', async (real, slip, hash) => {
  await run([{ user_id: 'mover', email, custom_password_hash: await hash(real) }]);
  expect([await logIn(slip), await logIn(real)]).toEqual(['mover', 'mover']);
});

test.each([
  [`{"email":"${email}","app_metadata":{"discord":1234567890123456789}}\n`, 'too long to be stored exactly'],
  [`email,app_metadata\n${email},"{""ids"":[1234567890123456789]}"\n`, 'too long to be stored exactly'],
  [`email,name,blocked\n${email},"Ann,true\nb@example.com,Cy 6",false\n`, 'close its double quote'],
  [`email,created_at\n${email},2024-02-31\n`, 'must be a date'],
  [`email,user_id\nslipped,${md5('first').hash.value}\n`, 'e-mail address'],
  [[{ email, password_hash: `a${'$'.repeat(1000)}\nx` }], 'names its algorithm'],
])('%#: a row that would be misread fails, without its hash', async (content, cause) => {
  const { errors } = await run(content);
  expect(errors).toMatchObject([{ message: expect.stringContaining(cause) }]);
  expect(JSON.stringify(errors)).not.toContain(md5('first').hash.value);
});

test('a fault that quotes a NUL still ends its job', async () => {
  expect(await run(`email,a\0b,a\0b\n${email},1,2\n`)).toMatchObject({ status: 'failed' });
});

test('no text becomes a formula, wherever a spreadsheet splits it, and all of it is read back', () => {
  const text = fc.string({ unit: fc.constantFrom(...`a=+-@;'" \t\n`), minLength: 1 });
  const property = fc.property(text, (name) => {
    for (const cell of guard(name).split(/[;\t\n]/)) expect(cell).not.toMatch(/^[ "]*[=+\-@]/);
    const cell = withoutInnerGuards(guard(name));
    expect(isGuarded(cell) ? cell.slice(1) : cell).toBe(name);
  });
  fc.assert(property, { seed: 20261220, numRuns: 3000 });
});
