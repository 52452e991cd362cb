import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { lockFolder } from '../../src/platform/embedded/folder-lock.ts';
import { credentials } from '../support/caller.ts';
import { scratchFile, scratchFolder } from '../support/database.ts';
import { spawnServer, startServer } from '../support/server-process.ts';
import { tenant } from '../support/tenant.ts';

const DATA_DIR = join(scratchFolder(), 'a folder with spaces', 'and a path too long for a socket '.repeat(4), 'data');
const settings = {
  DATA_DIR,
  CONFIG_FILE: scratchFile(tenant()),
  ISSUER: 'http://localhost:4000/',
  // Meant for some other database.
  PGOPTIONS: '-c role=app',
  PGSSLMODE: 'require',
};
const pidFile = (folder = DATA_DIR) => join(folder, 'postgres', 'postmaster.pid');
const postgresPid = (folder) => Number.parseInt(readFileSync(pidFile(folder), 'utf8'), 10);

test('a first start prints, once, a password and a curl line that work, and keeps its folder private', async () => {
  const cwd = scratchFolder();
  await using taken = createServer().listen(0, 'localhost');
  await once(taken, 'listening');
  const refused = await spawnServer({ PORT: String(taken.address().port) }, { cwd });
  expect([await refused.exited, refused.stdout]).toEqual([1, '']);
  expect(refused.stderr).toMatch(/^keystead: Port \d+ on localhost is already in use\..*\n$/);

  await using first = await startServer({}, { cwd });
  await expect.poll(() => first.stdout).toContain('curl');
  const { access_token } = JSON.parse(execSync(/curl .*/.exec(first.stdout)[0], { encoding: 'utf8' }));
  expect((await first.verify(access_token, 'https://api.example.com')).payload.permissions).toEqual(['read:messages']);

  const printed = (label) => new RegExp(`${label}: +(\\S+)`).exec(first.stdout)[1];
  const agent = first.agent();
  const page = await agent.authorize({ clientId: printed('Client ID'), audience: 'https://api.example.com' });
  const code = (await agent.signIn(page, printed('Email'), printed('Password'))).redirect.searchParams.get('code');
  expect((await first.exchange({ ...page, code }, { client_secret: printed('Secret') })).body.scope).toContain(
    'read:messages',
  );

  const modes = ['', 'encryption.key', 'postgres.password', 'postgres'].map(
    (name) => statSync(join(cwd, 'data', name)).mode & 0o777,
  );
  expect(modes).toEqual([0o700, 0o600, 0o600, 0o700]);
  expect([await first.stop(), existsSync(pidFile(join(cwd, 'data')))]).toEqual([0, false]);

  await using second = await startServer({}, { cwd });
  expect([await second.stop('SIGINT'), /Password|curl|Secret/.test(second.stdout)]).toEqual([0, false]);
});

test('a second start on the same folder is refused, and the first goes on', async () => {
  await using first = await startServer(settings);
  const second = await spawnServer(settings);
  expect(await second.exited).toBe(1);
  expect(second.stderr).toMatch(/^keystead: Another Keystead is already running on .*DATA_DIR\.\n$/);
  expect((await first.passwordToken()).status).toBe(200);
});

test('of several starts that find the lock of a dead server, one gets the folder', async () => {
  const contend = async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'keystead.lock-dead'), '');
    const results = await Promise.allSettled([1, 2, 3].map(() => lockFolder(folder)));
    const holders = results.filter(({ status }) => status === 'fulfilled');
    for (const { value } of holders) await value[Symbol.asyncDispose]();
    return [holders.length, readdirSync(folder)];
  };
  expect(await Promise.all(Array.from({ length: 20 }, contend))).toEqual(Array(20).fill([1, []]));
});

test.each([
  ['the server', (server) => server.stop('SIGKILL')],
  ['both', (server) => server.stop('SIGKILL').then(() => process.kill(postgresPid(), 'SIGKILL'))],
  [
    'both, with the process id since taken by another program',
    async (server) => {
      await server.stop('SIGKILL');
      process.kill(postgresPid(), 'SIGKILL');
      writeFileSync(pidFile(), readFileSync(pidFile(), 'utf8').replace(/^\d+/, process.pid));
    },
  ],
  [
    'Postgres',
    (server) => {
      process.kill(postgresPid(), 'SIGKILL');
      return server.stop();
    },
  ],
])('after kill -9 of %s, the next start has lost nothing', async (_victim, kill) => {
  await using before = await startServer(settings);
  const [kept, revoked] = [(await before.passwordToken()).body, (await before.passwordToken()).body];
  await before.revoke('tool', revoked.refresh_token);
  await kill(before);

  await using after = await startServer(settings);
  expect((await after.userinfo(kept.access_token)).status).toBe(200);
  expect((await after.refresh('tool', kept.refresh_token)).status).toBe(200);
  expect((await after.refresh('tool', revoked.refresh_token)).status).toBe(400);
  expect(await after.stop()).toBe(0);
});

test('a running server brings its Postgres back, and meanwhile never says invalid_grant', async () => {
  await using server = await startServer(settings);
  const { refresh_token } = (await server.passwordToken()).body;
  const killed = postgresPid();
  process.kill(killed, 'SIGKILL');
  const statuses = new Set();
  const recovered = async () => {
    const { status } = await server.refresh('tool', refresh_token);
    statuses.add(status);
    return status === 200 && existsSync(pidFile()) && postgresPid() !== killed;
  };
  await expect.poll(recovered, { interval: 5 }).toBe(true);
  expect([200, 503]).toEqual(expect.arrayContaining([...statuses]));
});

test("a copy of a running server's folder starts on its own, and leaves the original's Postgres alone", async () => {
  await using original = await startServer(settings);
  const [copy, pid] = [join(scratchFolder(), 'copy'), postgresPid()];
  cpSync(DATA_DIR, copy, { recursive: true, filter: (path) => !path.includes('keystead.lock') });
  await using twin = await startServer({ ...settings, DATA_DIR: copy });
  for (const server of [original, twin]) expect((await server.passwordToken()).status).toBe(200);
  expect([postgresPid(), postgresPid(copy) === pid]).toEqual([pid, false]);

  await twin.stop();
  rmSync(join(copy, 'encryption.key'));
  const keyless = await spawnServer({ ...settings, DATA_DIR: copy });
  expect([await keyless.exited, keyless.stderr]).toEqual([1, expect.stringContaining('encryption.key is missing')]);
});

test('SIGTERM lets a request in flight finish, even if it comes twice, and exits 0', async () => {
  await using server = await startServer(settings);
  const headers = { 'content-type': 'application/json', expect: '100-continue' };
  const slow = request(`${server.url}/oauth/token`, { method: 'POST', headers });
  await once(slow, 'continue');
  server.stop();
  await expect.poll(() => server.stdout).toContain('stopping on SIGTERM');
  server.stop();

  slow.end(JSON.stringify({ ...credentials('reporter'), grant_type: 'client_credentials' }));
  const [response] = await once(slow, 'response');
  expect([(await json(response)).token_type, await server.exited]).toEqual(['Bearer', 0]);
});
