import { expect, test, vi } from 'vitest';
import { recordEvents } from '../../src/core/audit/audit.ts';
import { putRole } from '../../src/core/directory/roles.ts';
import { sweep } from '../../src/platform/database/sweeper.ts';
import { DAY } from '../../src/platform/time.ts';
import { advance } from '../support/clock.ts';
import { query } from '../support/database.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { logged, managerOf, userPath } from '../support/management.ts';
import { MESSAGES, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(tenant(), { TRUST_PROXY: 'loopback' });
const manager = await managerOf(keystead);
const { DATABASE_URL } = keystead.database;
const log = (q) => logged(keystead, manager, q);
const total = (events) => events.reduce((sum, { details }) => sum + (details?.count ?? 1), 0);

test("a user's day is in the log under Auth0's types", async () => {
  const { user_id, email } = await keystead.addUser();
  const agent = keystead.agent();
  await agent.signIn(await agent.authorize(), email, 'wrong');
  const tokens = await keystead.login({ username: email, scope: 'openid offline_access admin:access' }, agent);
  await agent.code({ clientId: 'spa' });
  await agent.isSignedIn();
  await keystead.refresh('web', tokens.refresh_token);
  await keystead.revoke('web', tokens.refresh_token);
  await keystead.refresh('web', tokens.refresh_token);
  await agent.visit('/v2/logout');

  const events = (await log(`user_id:"${user_id}"`)).reverse();
  expect(events.map(({ type }) => type)).toEqual([
    'sapi',
    'fp',
    's',
    'seacft',
    's',
    'ssa',
    'sertft',
    'srrt',
    'fertft',
    'slo',
  ]);
  expect(events[3]).toMatchObject({
    client_id: 'web',
    client_name: 'The web app',
    user_name: email,
    user_agent: 'node',
    audience: MESSAGES,
    scope: 'openid offline_access',
    details: { dropped: { 'admin:access': "none of the user's roles has it" } },
  });
});

test('refusals say why and from where, and never what was typed', async () => {
  const from = { 'x-forwarded-for': '2001:db8::7' };
  await keystead.token('reporter', { grant_type: 'client_credentials', audience: 'api1' }, from);
  await keystead.token('reporter', { grant_type: 'client_credentials', client_secret: 'a-typed-secret' }, from);
  for (let n = 0; n < 11; n++) await keystead.passwordToken({ username: 'a-typed-password' }, from);
  await keystead.get('/authorize?client_id=web&response_type=code&redirect_uri=https://elsewhere.example.com', from);
  await keystead.get('/api/v2/users', from);

  const events = await log('ip:"2001:db8::7"');
  const byType = Object.groupBy(events, ({ type }) => type);
  expect(
    Object.entries(byType)
      .map(([type, all]) => `${type} ${total(all)}`)
      .sort(),
  ).toEqual(['f 1', 'fapi 1', 'feccft 2', 'fepft 11', 'fu 10', 'limit_wc 1']);
  expect(byType.f[0].description).toContain('Callback URL mismatch');
  expect(byType.feccft[1].description).toContain('not authorized to access');
  expect(JSON.stringify(events)).not.toContain('a-typed');
});

test('a change says who, what and from where, with secrets left out', async () => {
  const user = await keystead.addUser({ name: 'Before' });
  await manager.ok('PATCH', userPath(user), { name: 'After', password: 'a new password' });
  await manager.ok('PATCH', userPath(user), { name: 'After' });
  const [event, ...earlier] = await manager.get(`${userPath(user)}/logs`);
  expect(earlier).toHaveLength(1);
  expect(event).toMatchObject({
    type: 'sapi',
    actor: `${manager.clientId}@clients`,
    ip: expect.stringMatching(/^(127.0.0.1|::1)$/),
    user_agent: 'node',
  });
  expect(event.details).toEqual({
    action: 'update',
    thing: 'user',
    fields: { name: { from: 'Before', to: 'After' }, password: 'secret' },
  });
  expect(await log('details.fields.name.to:After')).toEqual([event]);
});

test('a change and its event commit together or not at all', async () => {
  await query(DATABASE_URL, `ALTER TABLE audit_events ADD CONSTRAINT refuse CHECK (description NOT LIKE '%Unlogged')`);
  await expect(keystead.change((change) => putRole(change, { name: 'Unlogged' }))).rejects.toThrow('refuse');
  const failing = keystead.change((change) =>
    putRole(change, { name: 'Undone' }).then(() => putRole(change, { name: '' })),
  );
  await expect(failing).rejects.toThrow();
  expect([await manager.get('/roles?name_filter=Un'), await log('description:*Undone')]).toEqual([[], []]);
});

test('equal token events become one with a count, a flood of refusals is counted, and a stop loses none', async () => {
  const other = await startKeystead(null, { ...keystead.database, ISSUER: keystead.issuer });
  await Promise.all(
    Array.from({ length: 30 }, () =>
      other.token('reporter', { grant_type: 'client_credentials' }, { 'user-agent': 'batch' }),
    ),
  );
  for (let n = 0; n < 150; n++)
    other.services.events.add({ type: 'failedSilentLogin', description: `Flood \0\ud800 ${n}` });
  await other.cleanup.disposeAsync();

  const tokens = await log('type:seccft AND user_agent:batch');
  expect(total(tokens)).toBe(30);
  expect(tokens.length).toBeLessThan(30);
  expect(await log('type:fsa AND NOT description:Flood*')).toMatchObject([{ details: { count: 50 } }]);
});

test('a reader that follows the log does not skip an event whose transaction commits late', async () => {
  await keystead.services.events.write();
  const [{ log_id }] = await manager.get('/logs?per_page=1');
  const follow = () => manager.call('GET', `/logs?from=${log_id}&q=actor:slow OR actor:quick`);
  const event = (actor) => [{ type: 'change', description: 'A change', actor }];
  const { db } = keystead.services;

  let reading;
  await db.$transaction(async (tx) => {
    await recordEvents(tx, event('slow'));
    await recordEvents(db, event('quick'));
    reading = follow();
    await vi.waitUntil(
      async () =>
        (
          await query(
            DATABASE_URL,
            `SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
          )
        ).length,
      { timeout: 30_000 },
    );
  });
  const { body, headers } = await reading;
  expect(body.map(({ actor }) => actor)).toEqual(['slow', 'quick']);
  expect(headers.get('link')).toContain(`${keystead.issuer}api/v2/logs?from=${body[1].log_id}`);
});

test('events are kept for as long as the tenant says', async () => {
  await manager.ok('PATCH', '/tenants/settings', { log_retention_days: 90 });
  await keystead.services.events.write();
  const { db } = keystead.services;
  const before = await db.auditEvent.count();
  advance(89 * DAY);
  await sweep(db);
  expect(await db.auditEvent.count()).toBe(before);
  advance(2 * DAY);
  await sweep(db);
  expect(await db.auditEvent.count()).toBe(0);
});
