import * as fc from 'fast-check';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { decideAccess } from '../../src/core/access/decide.ts';
import { putApi } from '../../src/core/directory/apis.ts';
import { putClientGrant } from '../../src/core/directory/client-grants.ts';
import { putRole } from '../../src/core/directory/roles.ts';
import { findUser } from '../../src/core/directory/user-lookup.ts';
import { useKeystead } from '../support/keystead.ts';
import { BANK, MESSAGES, PASSWORD, permission, tenant } from '../support/tenant.ts';

const ADMIN = { ADMIN_EMAIL: 'admin@example.com', ADMIN_PASSWORD: PASSWORD };
const keystead = await useKeystead(
  tenant({
    resourceServers: [
      {
        identifier: 'twin',
        enforce_policies: true,
        token_dialect: 'access_token_authz',
        scopes: [{ value: 'read:messages' }, { value: 'email' }],
      },
    ],
  }),
  ADMIN,
);
const MANAGEMENT = `${keystead.url}/api/v2/`;
const words = (scope) => scope.split(' ').filter(Boolean);

describe.each([
  ['the code grant', async (request) => (await keystead.login(request)).access_token],
  ['the password grant', async (request) => (await keystead.passwordToken(request)).body.access_token],
])('by %s', (_grant, tokenFor) => {
  // biome-ignore format: a table
  test.each([
    ['a role gives what is asked for', {}, MESSAGES, 'read:messages', 'read:messages', ['read:messages', 'write:messages']],
    ['what no role has is dropped', {}, MESSAGES, 'read:messages admin:access', 'read:messages', ['read:messages', 'write:messages']],
    ['no role gives nothing', { roles: [] }, MESSAGES, 'openid read:messages', 'openid', []],
    ['a direct permission counts', { roles: [], permissions: [permission('admin:access')] }, MESSAGES, 'admin:access read:messages', 'admin:access', ['admin:access']],
    ['a near miss is a miss', {}, MESSAGES, 'openid READ:messages read:message read:*', 'openid', ['read:messages', 'write:messages']],
    ["another API's namesake does not count", {}, 'twin', 'openid read:messages', 'openid', []],
    ['a permission named like an identity scope must be held', {}, 'twin', 'openid email', 'openid', []],
    ['without enforce_policies, scope has what the API defines', {}, BANK, 'view:balance read:messages', 'view:balance', []],
    ['require_mfa keeps a permission that is held out of the claim', { permissions: [permission('transfer:funds', BANK)] }, BANK, 'view:balance', 'view:balance', []],
    ['the Management API always enforces', {}, MANAGEMENT, 'openid read:users delete:clients', 'openid', undefined],
  ])('%s', async (_rule, fields, audience, asked, scope, permissions) => {
    const { email: username } = await keystead.addUser(fields);
    const claims = decodeJwt(await tokenFor({ username, audience, scope: asked }));
    expect([claims.scope, claims.permissions]).toEqual([scope, permissions]);
  });

  test('the administrator holds the permissions of the Management API', async () => {
    const token = await tokenFor({ username: ADMIN.ADMIN_EMAIL, audience: MANAGEMENT, scope: 'read:users' });
    expect(decodeJwt(token).scope).toBe('read:users');
  });
});

test('every verdict has its reason', async () => {
  const { catalog, db } = keystead.services;
  const request = {
    client: await catalog.client('web'),
    api: await catalog.api(MESSAGES),
    subject: { user: await findUser(db, 'auth0|editor') },
  };
  expect(decideAccess({ ...request, scopes: ['read:messages', 'admin:access', 'other'] }).verdicts).toEqual([
    { scope: 'read:messages', kept: true, reason: 'the role Editor has it' },
    { scope: 'admin:access', kept: false, reason: "none of the user's roles has it" },
    { scope: 'other', kept: false, reason: 'the API does not define it' },
  ]);
});

test('whatever the directory holds, no token carries a permission that its user or client grant lacks', async () => {
  const NAMES = ['a', 'b', 'c', 'd', 'e'];
  const some = fc.subarray(NAMES);
  const holdings = fc.record({ role: some, direct: some, elsewhere: some, hasRole: fc.boolean() });
  const world = fc.record({
    stepUp: fc.subarray(NAMES, { maxLength: 2 }),
    enforced: fc.boolean(),
    before: holdings,
    after: holdings,
    granted: some,
    asked: fc.shuffledSubarray([...NAMES, 'undefined-scope']),
  });
  const user = await keystead.addUser({ roles: [] });
  const agent = keystead.agent();
  let issued = 0;

  async function give({ role, direct, elsewhere, hasRole }) {
    const permissions = [
      ...role.map((name) => permission(name, 'here')),
      ...elsewhere.map((name) => permission(name, 'there')),
    ];
    await keystead.change((change) => putRole(change, { name: 'Random', permissions }));
    await user.update({
      roles: hasRole ? ['Random'] : [],
      permissions: direct.map((name) => permission(name, 'here')),
    });
    return [...(hasRole ? role : []), ...direct];
  }

  const property = fc.asyncProperty(world, async ({ stepUp, enforced, before, after, granted, asked }) => {
    const scopes = NAMES.map((value) => ({ value, require_mfa: stepUp.includes(value) }));
    await keystead.change(async (change) => {
      const api = {
        scopes,
        enforce_policies: enforced,
        allow_offline_access: true,
        token_dialect: 'access_token_authz',
      };
      for (const identifier of ['here', 'there']) await putApi(change, { identifier, ...api });
      await putClientGrant(change, { client_id: 'reporter', audience: 'here', scope: granted });
    });
    const usable = (held) => NAMES.filter((name) => held.includes(name) && !stepUp.includes(name));
    const expectedScope = (held) => usable(enforced ? held : NAMES).filter((name) => asked.includes(name));
    function check(token, scope, permissions) {
      const claims = decodeJwt(token);
      expect(
        words(claims.scope)
          .filter((name) => !['openid', 'offline_access'].includes(name))
          .sort(),
      ).toEqual(scope);
      expect(claims.permissions.toSorted()).toEqual(permissions);
      issued += scope.length;
    }

    const request = { username: user.email, audience: 'here', scope: ['openid', 'offline_access', ...asked].join(' ') };
    let held = await give(before);
    // In a browser, asking for one of these would lead to the second-factor page.
    const stepsUp = (name) => stepUp.includes(name) && (!enforced || held.includes(name));
    const inBrowser = {
      ...request,
      scope: words(request.scope)
        .filter((name) => !stepsUp(name))
        .join(' '),
    };
    const logins = { web: await keystead.login(inBrowser, agent), tool: (await keystead.passwordToken(request)).body };
    for (const tokens of Object.values(logins)) check(tokens.access_token, expectedScope(held), usable(held));
    const consented = expectedScope(held);
    const partner = await keystead.login({ ...inBrowser, clientId: 'partner' }, agent);
    check(
      partner.access_token,
      consented,
      usable(held).filter((name) => consented.includes(name)),
    );

    held = await give(after);
    for (const [clientId, { refresh_token }] of Object.entries(logins)) {
      check((await keystead.refresh(clientId, refresh_token)).body.access_token, expectedScope(held), usable(held));
    }
    const still = expectedScope(held).filter((name) => consented.includes(name));
    const renewed = await keystead.refresh('partner', partner.refresh_token);
    check(
      renewed.body.access_token,
      still,
      usable(held).filter((name) => still.includes(name)),
    );

    const machine = await keystead.machineToken({ audience: 'here', scope: asked.join(' ') });
    const wanted = asked.length > 0 ? asked.toSorted() : usable(granted);
    if (wanted.every((name) => usable(granted).includes(name))) check(machine.body.access_token, wanted, wanted);
    else expect(machine.body.error).toBe('invalid_scope');
  });

  await fc.assert(property, { seed: 20261220, numRuns: 40 });
  expect(issued).toBeGreaterThan(50);
});
