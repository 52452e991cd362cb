import { expect, onTestFinished, test, vi } from 'vitest';
import { advance } from './support/clock.ts';
import { useKeystead } from './support/keystead.ts';

const keystead = await useKeystead();
const first = await keystead.login();
const machine = (await keystead.machineToken()).body.access_token;
/** What the chores and the cache ask for, by the clock and not by the request. */
const BY_THE_CLOCK = /audit_events|webhook|messages|jobs|logout_notices|revision|COMMIT|BEGIN/i;

test.each([
  ['client credentials', 0, () => keystead.machineToken()],
  ['the JWKS', 0, () => keystead.get('/.well-known/jwks.json')],
  ['userinfo', 1, () => keystead.userinfo(first.access_token)],
  [
    "introspecting a user's token",
    1,
    async () => ({ status: (await keystead.introspect('web', first.access_token)).active && 200 }),
  ],
  [
    "introspecting a machine's token",
    1,
    async () => ({ status: (await keystead.introspect('reporter', machine)).active && 200 }),
  ],
  ['a refresh', 2, () => keystead.refresh('web', first.refresh_token)],
])('%s takes %i round trips to the database', async (_flow, expected, send) => {
  await send();
  const query = vi.spyOn(keystead.services.pool, 'query');
  onTestFinished(() => query.mockRestore());
  expect((await send()).status).toBe(200);
  expect(query.mock.calls.map(([{ text }]) => text).filter((text) => !BY_THE_CLOCK.test(text))).toHaveLength(expected);
});

test('tokens that are checked at one moment share a round trip, and each gets its own answer', async () => {
  const [kept, revoked] = [await keystead.login(), await keystead.login()];
  const { jwts, grants } = keystead.services;
  const grantOf = async ({ access_token }) => (await jwts.findLive(access_token))?.grant.id;
  const ids = [await grantOf(first), await grantOf(revoked), await grantOf(kept)];
  await grants.revoke(ids[1]);
  const query = vi.spyOn(keystead.services.pool, 'query');
  onTestFinished(() => query.mockRestore());
  expect(await Promise.all([first, revoked, kept, first].map(grantOf))).toEqual([ids[0], undefined, ids[2], ids[0]]);
  expect(query.mock.calls.filter(([{ text }]) => text.includes('grant_json'))).toHaveLength(1);
});

test('a token whose signature has been checked before still expires', async () => {
  const { access_token, expires_in } = (await keystead.machineToken()).body;
  expect((await keystead.introspect('reporter', access_token)).active).toBe(true);
  advance(expires_in);
  expect(await keystead.services.jwts.findLive(access_token)).toBeUndefined();
  expect((await keystead.introspect('reporter', access_token)).active).toBe(false);
});
