import { afterAll, expect, test } from 'vitest';
import { deleteClient, putClient } from '../../src/core/directory/clients.ts';
import { newDatabase, query, scratchFile } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { freePort } from '../support/ports.ts';
import { spawnServer } from '../support/server-process.ts';
import { client, tenant } from '../support/tenant.ts';

const database = await newDatabase();
const PORT = String(await freePort());
const shared = {
  ...database,
  ISSUER: `http://localhost:${PORT}/`,
  CONFIG_FILE: scratchFile(
    tenant({ clients: [client('unforgiving', { refresh_token: { rotation_type: 'rotating', leeway: 0 } })] }),
  ),
};
const servers = [await spawnServer({ ...shared, PORT }), await spawnServer(shared)];
afterAll(() => Promise.all(servers.map((server) => server.stop())));
const [first, second] = await Promise.all(servers.map((server) => server.ready()));

const agent = first.agent();
const race = (send) => Promise.all(Array.from({ length: 20 }, (_, index) => send(servers[index % 2])));
const outcomes = (answers) => answers.map(({ status, body }) => `${status} ${body.error ?? 'ok'}`).sort();
const ONE_WINNER = ['200 ok', ...Array(19).fill('400 invalid_grant')];

test('two servers that start at once on an empty database share their keys and make one administrator', async () => {
  const [keys, otherKeys] = await Promise.all(
    servers.map(async (server) => (await server.get('/.well-known/jwks.json')).body),
  );
  expect(otherKeys).toEqual(keys);
  expect(servers.filter(({ stdout }) => stdout.includes('Password:'))).toHaveLength(1);
  expect(await query(database.DATABASE_URL, 'SELECT email FROM users')).toHaveLength(2);
});

test('of 20 parallel exchanges of one code, one succeeds', async () => {
  for (let round = 0; round < 8; round++) {
    const code = await agent.code();
    expect(outcomes(await race((server) => server.exchange(code)))).toEqual(ONE_WINNER);
  }
});

test('parallel refreshes inside the leeway all leave the app signed in, and a late replay ends that family alone', async () => {
  const sibling = await first.login({ clientId: 'spa' }, agent);
  const { refresh_token: original } = await first.login({ clientId: 'spa' }, agent);
  let token = original;
  for (let round = 0; round < 5; round++) {
    const answers = await race((server) => server.refresh('spa', token));
    expect(outcomes(answers)).toEqual(Array(20).fill('200 ok'));
    const successors = new Set(answers.map(({ body }) => body.refresh_token));
    expect([successors.size, successors.has(token)]).toEqual([1, false]);
    [token] = successors;
  }

  // The clocks of other processes cannot be moved, so the tokens are aged instead.
  await query(database.DATABASE_URL, `UPDATE refresh_tokens SET spent_at = spent_at - interval '11 seconds'`);
  expect((await second.refresh('spa', original)).body.error).toBe('invalid_grant');
  expect((await first.refresh('spa', token)).body.error).toBe('invalid_grant');
  expect((await second.refresh('spa', sibling.refresh_token)).status).toBe(200);
});

test('without a leeway, one of 20 parallel refreshes succeeds', async () => {
  for (let round = 0; round < 4; round++) {
    const { refresh_token } = await first.login({ clientId: 'unforgiving' }, agent);
    expect(outcomes(await race((server) => server.refresh('unforgiving', refresh_token)))).toEqual(ONE_WINNER);
  }
});

test('a new client works everywhere at once, and a deleted one stops working everywhere', async () => {
  await using operator = await startKeystead(null, { ...database, ISSUER: shared.ISSUER });
  const statuses = () => Promise.all(servers.map(async (server) => (await server.revoke('late', 'x')).status));
  expect(await statuses()).toEqual([401, 401]);
  await operator.change((change) => putClient(change, client('late')));
  expect(await statuses()).toEqual([200, 200]);
  await operator.change((change) => deleteClient(change, 'late'));
  await expect.poll(statuses).toEqual([401, 401]);
});
