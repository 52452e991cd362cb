import { text } from 'node:stream/consumers';
import { decodeJwt } from 'jose';
import { beforeEach, expect, test } from 'vitest';
import { deleteUser } from '../../src/core/directory/users.ts';
import { Outbound } from '../../src/platform/outbound.ts';
import { DAY } from '../../src/platform/time.ts';
import { useApp } from '../support/chromium.ts';
import { advance } from '../support/clock.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { client, tenant } from '../support/tenant.ts';

let received;
let status;
beforeEach(() => {
  [received, status] = [[], 200];
});
const app = await useApp(async (request, response) => {
  received.push({ path: request.url, token: new URLSearchParams(await text(request)).get('logout_token') });
  response
    .writeHead(status, status === 101 ? { connection: 'upgrade', upgrade: 'other' } : { location: '/followed' })
    .end();
});
const listening = (id, base = app) => client(id, { oidc_logout: { backchannel_logout_urls: [`${base}/${id}`] } });
const FILE = tenant({
  clients: [
    listening('one'),
    listening('two'),
    listening('unused'),
    listening('named', app.replace('127.0.0.1', 'localhost')),
  ],
});
const keystead = await useKeystead(FILE, { OUTBOUND_ALLOW: new URL(app).host });
const { db, logoutNotices } = keystead.services;

async function signedIn(server = keystead, request = { clientId: 'one' }) {
  const agent = server.agent();
  return { agent, tokens: await server.login(request, agent) };
}

test('each app that used the session is told, with the sid of its own ID tokens, before the browser returns', async () => {
  const { agent, tokens } = await signedIn();
  const renewed = (await keystead.refresh('one', tokens.refresh_token)).body;
  const other = await keystead.login({ clientId: 'two' }, agent);
  await agent.submit(await agent.visit('/oidc/logout'), { logout: 'yes' });

  const [one, two] = received.toSorted((a, b) => a.path.localeCompare(b.path));
  expect([received.length, one.path, two.path]).toEqual([2, '/one', '/two']);
  const { payload, protectedHeader } = await keystead.verify(one.token, 'one');
  expect(protectedHeader.typ).toBe('logout+jwt');
  expect(payload).toMatchObject({
    sub: 'auth0|editor',
    jti: expect.any(String),
    events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
  });
  const sids = (...jwts) => new Set(jwts.map((jwt) => decodeJwt(jwt).sid)).size;
  expect([
    sids(one.token, tokens.id_token, renewed.id_token),
    sids(two.token, other.id_token),
    sids(one.token, two.token),
  ]).toEqual([1, 1, 2]);
  expect((await keystead.userinfo(one.token)).status).toBe(401);
});

test.each([
  ['blocked', (user) => user.update({ blocked: true })],
  ['deleted', ({ user_id }) => keystead.change((change) => deleteUser(change, user_id))],
])('apps are told when a user is %s', async (_how, act) => {
  const user = await keystead.addUser();
  await signedIn(keystead, { clientId: 'one', username: user.email });
  await act(user);
  await expect.poll(() => received.map(({ token }) => decodeJwt(token).sub)).toEqual([user.user_id]);
});

test.each([500, 302, 101])(
  'an app that answers %d is tried again later, once, by one of two servers',
  async (failure) => {
    const { agent } = await signedIn();
    status = failure;
    expect((await agent.visit('/v2/logout')).text).toContain('signed out');
    await logoutNotices.deliver();
    expect(received).toHaveLength(1);

    status = 204;
    advance(11);
    await Promise.all([logoutNotices.deliver(), logoutNotices.deliver()]);
    await expect.poll(() => db.logoutNotice.count()).toBe(0);
    expect(received.map(({ path }) => path)).toEqual(['/one', '/one']);
  },
);

test('an app that never answers well is given up after eight attempts', async () => {
  const { agent } = await signedIn();
  status = 500;
  await agent.visit('/v2/logout');
  for (let round = 0; round < 10; round++) {
    advance(DAY);
    await logoutNotices.deliver();
  }
  await expect.poll(async () => [received.length, await db.logoutNotice.count()]).toEqual([8, 0]);
});

test('loopback is not called, by address or by name, unless OUTBOUND_ALLOW lists it', async () => {
  await using guarded = await startKeystead(FILE);
  const { agent } = await signedIn(guarded);
  await agent.code({ clientId: 'named' });
  await agent.visit('/v2/logout');
  expect([received, guarded.logLines.filter((line) => line.includes('add it to OUTBOUND_ALLOW')).length]).toEqual([
    [],
    2,
  ]);

  await (await signedIn(keystead, { clientId: 'named' })).agent.visit('/v2/logout');
  expect(received.map(({ path }) => path)).toEqual(['/named']);
});

// Only the rule is asked here: nothing is sent to any of these.
test.each([
  [[], '10.1.2.3', false],
  [[], '169.254.0.1', false],
  [[], '::ffff:127.0.0.1', false],
  [[], 'fd00::1', false],
  [[], '::7f00:1', false],
  [[], '0.0.0.0', false],
  [[], '100.64.0.1', false],
  [[], '93.184.0.1', true],
  [['10.0.0.0/8'], '10.1.2.3', true],
  [['10.0.0.0/8'], 'fd00::1', false],
  [['App.Internal'], '10.1.2.3', true],
  [['app.internal:443'], '10.1.2.3', true],
  [['app.internal:80', 'internal'], '10.1.2.3', false],
  [['loopback'], '127.0.0.1', true],
  [['loopback'], '10.0.0.1', false],
  [['uniquelocal'], '10.0.0.1', true],
])('with OUTBOUND_ALLOW=%j, a name that resolves to %s may be called: %s', (allowed, address, verdict) => {
  expect(new Outbound(allowed).mayCall(new URL('https://app.internal/logout'), address)).toBe(verdict);
});
