import { expect, test } from 'vitest';
import {
  addCustomer,
  mfaGrant,
  mfaTenant,
  mfaToken,
  newNumber,
  totp,
  WRONG_CODE,
  withSettings,
} from '../support/factors.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { logged, managerOf, userPath } from '../support/management.ts';
import { runCommand } from '../support/server-process.ts';
import { PASSWORD } from '../support/tenant.ts';

const keystead = await useKeystead(mfaTenant(), { ADMIN_EMAIL: 'admin@example.com', ADMIN_PASSWORD: PASSWORD });
const manager = await managerOf(keystead);
const [admin] = await manager.get('/users-by-email?email=admin@example.com');
const methodsOf = (user) => `${userPath(user)}/authentication-methods`;
const needsOnlyPassword = async ({ email }) => (await keystead.passwordToken({ username: email })).status === 200;
const SEED = 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ';

test('a factor is given, used, listed without its seed, and removed, and the log has it all', async () => {
  const user = await addCustomer(keystead);
  const app = await manager.ok('POST', methodsOf(user), { type: 'totp', totp_secret: SEED.toLowerCase() });
  await manager.ok('POST', methodsOf(user), { type: 'phone', phone_number: user.phone });
  const { recovery_code } = await manager.ok('POST', `${userPath(user)}/recovery-code-regeneration`);
  for (const [name, fields, status] of [
    ['otp', { otp: WRONG_CODE }, 400],
    ['otp', { otp: totp(SEED) }, 200],
    ['recovery-code', { recovery_code }, 200],
  ])
    expect((await mfaGrant(keystead, name, { mfa_token: await mfaToken(keystead, user), ...fields })).status).toBe(
      status,
    );
  expect(await manager.get(methodsOf(user))).toMatchObject([
    { phone_number: user.phone },
    { id: app.id, last_auth_at: expect.any(String) },
  ]);
  const stored = JSON.stringify(await keystead.everything()) + keystead.logLines.join();
  for (const secret of [SEED, SEED.toLowerCase(), recovery_code]) expect(stored).not.toContain(secret);

  await manager.ok('DELETE', `${methodsOf(user)}/${encodeURIComponent(app.id)}`);
  expect((await manager.call('GET', `${methodsOf(user)}/${encodeURIComponent(app.id)}`)).status).toBe(404);
  const types = new Set((await logged(keystead, manager, `user_id:"${user.user_id}"`)).map(({ type }) => type));
  expect([...types].sort()).toEqual(
    'feotpft gd_auth_failed gd_auth_succeed gd_enrollment_complete gd_recovery_succeed gd_start_auth gd_unenroll s sapi seotpft sercft'.split(
      ' ',
    ),
  );
});

test('what could not work as a factor is refused', async () => {
  const user = await addCustomer(keystead, 'phone');
  const add = async (body) => (await manager.call('POST', methodsOf(user), body)).status;
  expect([
    await add({ type: 'totp' }),
    await add({ type: 'totp', totp_secret: '0189' }),
    await add({ type: 'phone', phone_number: user.phone }),
  ]).toEqual([400, 400, 409]);
  for (let count = 1; count < 20; count++) expect(await add({ type: 'phone', phone_number: newNumber() })).toBe(201);
  expect(await add({ type: 'email', email: user.email })).toBe(409);
  expect(
    (await manager.call('POST', `${userPath(await addCustomer(keystead))}/recovery-code-regeneration`)).status,
  ).toBe(400);
});

test.each([
  ['the API', (user) => manager.ok('DELETE', methodsOf(user))],
  ["Auth0's other route", (user) => manager.ok('DELETE', `${userPath(user)}/authenticators`)],
  ['the command', (user) => runCommand(['users', 'reset-mfa', user.email], keystead.database)],
  [
    'admin recover',
    (user) => runCommand(['admin', 'recover', user.email, '--password-stdin'], keystead.database, { input: PASSWORD }),
  ],
])('factors are reset by %s', async (_way, reset) => {
  const user = await addCustomer(keystead, 'otp', 'email');
  expect(await needsOnlyPassword(user)).toBe(false);
  await reset(user);
  expect([
    await needsOnlyPassword(user),
    await keystead.services.db.recoveryCode.count({ where: { user_id: user.user_id } }),
  ]).toEqual([true, 0]);
});

test('unblocking gives back the guesses at codes', async () => {
  const user = await addCustomer(keystead, 'otp');
  const mfa_token = await mfaToken(keystead, user);
  for (let guess = 0; guess < 10; guess++) await mfaGrant(keystead, 'otp', { mfa_token, otp: WRONG_CODE });
  const tryIt = async () => (await mfaGrant(keystead, 'otp', { mfa_token, otp: totp(user.secret) })).status;
  expect(await tryIt()).toBe(429);
  await manager.ok('DELETE', `/user-blocks/${encodeURIComponent(user.user_id)}`);
  expect(await tryIt()).toBe(200);
});

test("a caller with fewer scopes than an administrator cannot touch the administrator's sign-in", async () => {
  const helpdesk = await managerOf(keystead, [
    'create:user_tickets',
    'create:authentication_methods',
    'delete:authentication_methods',
    'delete:guardian_enrollments',
    'update:users',
  ]);
  const { id } = await manager.ok('POST', methodsOf(admin), { type: 'totp', totp_secret: SEED });
  for (const call of [
    ['POST', '/tickets/password-change', { user_id: admin.user_id }],
    ['POST', methodsOf(admin), { type: 'phone', phone_number: newNumber() }],
    ['POST', `${userPath(admin)}/recovery-code-regeneration`],
    ['DELETE', `${methodsOf(admin)}/${encodeURIComponent(id)}`],
    ['DELETE', methodsOf(admin)],
    ['DELETE', `${userPath(admin)}/authenticators`],
  ])
    expect((await helpdesk.call(...call)).status, call[1]).toBe(403);
  await helpdesk.ok('DELETE', methodsOf(await addCustomer(keystead, 'otp')));
});

test("Auth0's guardian routes set the tenant's settings", async () => {
  await withSettings(keystead, {});
  await manager.ok('PUT', '/guardian/policies', ['all-applications']);
  await manager.ok('PUT', '/guardian/factors/sms', { enabled: false });
  await manager.ok('PUT', '/guardian/factors/phone/message-types', { message_types: ['voice'] });
  expect(await manager.get('/tenants/settings')).toMatchObject({
    mfa_policy: 'always',
    mfa_factors: ['otp', 'passkey', 'email', 'recovery-code'],
    phone_message_types: ['voice'],
  });
  expect([
    await manager.ok('PUT', '/guardian/policies', []),
    (await manager.get('/tenants/settings')).mfa_policy,
  ]).toEqual([[], 'when_enrolled']);
  expect((await manager.call('PUT', '/guardian/factors/duo', { enabled: true })).body.message).toContain(
    'does not offer duo',
  );
  const [{ id }] = await manager.get('/connections');
  expect(
    (await manager.call('PATCH', `/connections/${id}`, { options: { password_history: { enable: true } } })).body
      .message,
  ).toContain('must be off');
});

test('and so do the sections of its exports, where the tenant does not say otherwise', async () => {
  const enabled = {
    otp: true,
    sms: false,
    email: false,
    'webauthn-roaming': true,
    'webauthn-platform': false,
    'push-notification': true,
  };
  await using server = await startKeystead({
    tenant: { phone_message_types: ['sms'] },
    guardianFactors: Object.entries(enabled).map(([name, on]) => ({ name, enabled: on })),
    guardianPolicies: { policies: ['all-applications'] },
    guardianPhoneFactorMessageTypes: { message_types: ['voice'] },
  });
  expect(await server.services.catalog.tenantSettings()).toMatchObject({
    mfa_policy: 'always',
    mfa_factors: ['otp', 'passkey', 'recovery-code'],
    phone_message_types: ['sms'],
  });
  expect(server.logLines.join()).toContain('push-notification stays off');
});
