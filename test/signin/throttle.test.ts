import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { MAX_WAITING, Passwords } from '../../src/core/signin/passwords.ts';
import { MINUTE } from '../../src/platform/time.ts';
import { advance } from '../support/clock.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { client, PASSWORD, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(
  tenant({ clients: [client('gateway', { grant_types: ['password'], is_token_endpoint_ip_header_trusted: true })] }),
  { TRUST_PROXY: 'loopback' },
);
// These documentation addresses only ever appear in a header.
const from = (address) => ({ 'x-forwarded-for': address });
const attempt = (username, password, headers, clientId, server = keystead) =>
  server.passwordToken({ username, password, clientId }, headers);

async function statuses(count, send) {
  const answers = await Promise.all(Array.from({ length: count }, (_, index) => send(index)));
  return Object.fromEntries(
    [...Map.groupBy(answers, ({ status }) => status)].map(([status, group]) => [status, group.length]),
  );
}

test('of 30 parallel guesses ten are checked, for a known and an unknown address alike', async () => {
  advance(0);
  const refusals = [];
  for (const email of [(await keystead.addUser()).email, 'nobody@example.com']) {
    expect(await statuses(30, () => attempt(email, 'guess', from('192.0.2.1')))).toEqual({ 400: 10, 429: 20 });
    const { status, body, headers } = await attempt(email.toUpperCase(), PASSWORD, from('192.0.2.1'));
    refusals.push([status, body, headers.get('retry-after')]);
  }
  expect(refusals[0]).toEqual([429, expect.objectContaining({ error: 'too_many_attempts' }), '360']);
  expect(refusals[1]).toEqual(refusals[0]);
});

test('strangers cannot lock the owner out, or other users at their own address', async () => {
  const [owner, neighbour] = [await keystead.addUser(), await keystead.addUser()];
  await statuses(36, (index) => attempt(owner.email, 'guess', from(`192.0.2.${10 + (index % 3)}`)));
  expect((await attempt(owner.email, PASSWORD, from('192.0.2.10'))).status).toBe(429);
  expect((await attempt(owner.email, PASSWORD, from('198.51.100.1'))).status).toBe(200);
  expect((await attempt(neighbour.email, PASSWORD, from('192.0.2.10'))).status).toBe(200);
});

test('one attempt comes back every six minutes, and the right password brings back all', async () => {
  const { email } = await keystead.addUser();
  const guess = () => attempt(email, 'guess', from('192.0.2.2'));
  await statuses(10, guess);
  advance(6 * MINUTE);
  expect(await statuses(3, guess)).toEqual({ 400: 1, 429: 2 });
  advance(6 * MINUTE);
  expect((await attempt(email, PASSWORD, from('192.0.2.2'))).status).toBe(200);
  expect(await statuses(10, guess)).toEqual({ 400: 10 });
});

test('a burst of right passwords is never throttled', async () => {
  const { email } = await keystead.addUser();
  expect(await statuses(25, () => attempt(email, PASSWORD, from('192.0.2.3')))).toEqual({ 200: 25 });
});

test('an IPv6 network counts as one address', async () => {
  expect(
    await statuses(12, (index) => attempt('six@example.com', 'guess', from(`2001:db8:0:1::${index + 1}`))),
  ).toEqual({ 400: 10, 429: 2 });
});

test('one address gets 500 wrong passwords over all accounts', async () => {
  advance(0);
  const guess = (index) => attempt(`sprayed-${index}@example.com`, 'guess', from('192.0.2.4'));
  await guess(0);
  // As if 497 more had been hashed: each moves the network's bucket on by six seconds.
  const where = { expires_at: new Date(Date.now() + 6000) };
  await keystead.services.db.throttle.updateMany({ where, data: { expires_at: new Date(Date.now() + 498 * 6000) } });
  expect(await statuses(5, (index) => guess(index + 1))).toEqual({ 400: 2, 429: 3 });
});

test('the login page shares the count, and so does another server', async () => {
  await using replica = await startKeystead(null, keystead.database);
  const { email } = await keystead.addUser();
  await statuses(10, () => attempt(email, 'guess', {}, 'tool', replica));
  const agent = keystead.agent();
  const page = await agent.signIn(await agent.authorize(), email);
  expect([page.status, page.text]).toEqual([429, expect.stringContaining('Try again in 6 minutes')]);
});

test('a forwarded address counts only from a trusted proxy or a trusted client', async () => {
  await using direct = await startKeystead(null, keystead.database);
  const vary = (name, clientId) =>
    statuses(11, (index) =>
      attempt(`${clientId}-${name}@example.com`, 'guess', { [name]: `203.0.113.${index}` }, clientId, direct),
    );
  expect(await vary('x-forwarded-for', 'tool')).toEqual({ 400: 10, 429: 1 });
  expect(await vary('auth0-forwarded-for', 'tool')).toEqual({ 400: 10, 429: 1 });
  expect(await vary('auth0-forwarded-for', 'gateway')).toEqual({ 400: 11 });
  expect(direct.logLines.filter((line) => line.includes('TRUST_PROXY'))).toHaveLength(1);
});

test('a password past the length limit counts like any wrong one', async () => {
  expect(await statuses(11, () => attempt('long@example.com', 'x'.repeat(2000), from('192.0.2.5')))).toEqual({
    400: 10,
    429: 1,
  });
});

/** Two more than hash at once. */
const slots = Math.min(2, availableParallelism()) + 2;

test('an address keeps one queue for as long as any of its work is running', async () => {
  const passwords = new Passwords(4);
  const [first, rest] = [Promise.withResolvers(), Promise.withResolvers()];
  const hold = (gate) =>
    passwords
      .withHasher(() => gate.promise, 'one address')
      .then(
        () => 'ran',
        () => 'refused',
      );
  const early = [hold(first), hold(rest)];
  first.resolve();
  await early[0];
  const late = Array.from({ length: 2 * MAX_WAITING }, () => hold(rest));
  rest.resolve();
  expect((await Promise.all(late)).filter((outcome) => outcome === 'ran')).toHaveLength(MAX_WAITING + slots - 1);
});

test('an address that fills its queue gets a 503, while tokens flow and another address is served next', async () => {
  const { refresh_token } = (await keystead.passwordToken()).body;
  const { passwords } = keystead.services;
  const gate = Promise.withResolvers();
  let started = 0;
  const hold = () => {
    started++;
    return gate.promise;
  };
  const held = Array.from({ length: slots + MAX_WAITING }, () => passwords.withHasher(hold, '192.0.2.6'));
  const turnOfAnother = passwords.withHasher(async () => started, '192.0.2.7');
  try {
    const { status, headers } = await keystead.passwordToken({}, from('192.0.2.6'));
    expect([status, headers.get('retry-after'), started]).toEqual([503, '2', slots]);
    expect((await keystead.machineToken()).status).toBe(200);
    expect((await keystead.refresh('tool', refresh_token)).status).toBe(200);
  } finally {
    gate.resolve();
    await Promise.all(held);
  }
  expect(await turnOfAnother).toBeLessThanOrEqual(2 * slots);
});
