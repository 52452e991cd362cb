import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lockFolder } from '../../src/platform/embedded/folder-lock.ts';
import { dump, newDatabase, scratchFile, scratchFolder } from '../support/database.ts';
import { ROOT, spawnServer, startServer } from '../support/server-process.ts';
import { tenant } from '../support/tenant.ts';

const DATA_DIR = join(scratchFolder(), 'data');
const settings = { DATA_DIR, CONFIG_FILE: scratchFile(tenant()), ISSUER: 'http://localhost:4000/' };
const pidFile = join(DATA_DIR, 'postgres', 'postmaster.pid');
const postgresPid = () => Number.parseInt(readFileSync(pidFile, 'utf8'), 10);

const spawnCommand = (env, ...args) =>
  spawnServer(env, { command: [process.execPath, join(ROOT, 'test/support/waiting-command.js'), ...args] });

async function begin(...args) {
  const command = await spawnCommand(settings, ...args);
  await expect.poll(() => command.stdout + command.stderr).toContain('before');
  return command;
}

async function finish(command) {
  command.child.stdin.end();
  expect(await command.exited).toBe(0);
  expect(command.stderr).toMatch(/^(warning: .* starts a new tenant there\.\n)?$/);
  return Number(/after: (\d+)/.exec(command.stdout)[1]);
}

function expectAllStopped() {
  expect([existsSync(pidFile), readdirSync(DATA_DIR).filter((name) => name.startsWith('keystead.'))]).toEqual([
    false,
    [],
  ]);
}

test('a command that needs data creates no database, embedded or external', async () => {
  const embedded = await spawnCommand(settings);
  expect([await embedded.exited, existsSync(DATA_DIR)]).toEqual([1, false]);
  expect(embedded.stderr).toContain(`There is no Keystead database in ${DATA_DIR}`);

  const database = await newDatabase();
  const external = await spawnCommand(database);
  expect([await external.exited, await dump(database.DATABASE_URL)]).toEqual([1, {}]);
  expect(external.stderr).toContain('holds no Keystead data');
});

test('commands that start together share one Postgres, and the last to end stops it', async () => {
  const [first, second, third] = await Promise.all([1, 2, 3].map(() => begin('--creates')));
  const pid = postgresPid();
  expect([await finish(first), postgresPid()]).toEqual([0, pid]);
  expect(await Promise.all([finish(second), finish(third)])).toEqual([0, 0]);
  expectAllStopped();
});

test('a server takes over the Postgres of a command, and brings it back when it dies', async () => {
  await using command = await begin();
  const pid = postgresPid();
  await using server = await startServer(settings);
  expect([await finish(command), postgresPid()]).toEqual([2, pid]);
  expect((await server.passwordToken()).status).toBe(200);

  process.kill(pid, 'SIGKILL');
  await expect.poll(() => existsSync(pidFile) && postgresPid() !== pid).toBe(true);
  await expect.poll(async () => (await server.passwordToken()).status).toBe(200);
  expect(await server.stop()).toBe(0);
  expectAllStopped();
});

test('commands come and go beside a server, and one outlasts it', async () => {
  await using server = await startServer(settings);
  const [ended, interrupted, killed, last] = await Promise.all([1, 2, 3, 4].map(() => begin()));
  expect([await finish(ended), await interrupted.stop('SIGINT')]).toEqual([2, 130]);
  await killed.stop('SIGKILL');
  expect((await server.passwordToken()).status).toBe(200);

  expect([await server.stop(), await finish(last)]).toEqual([0, 2]);
  expectAllStopped();
});

test('Ctrl-C in a command leaves no Postgres running', async () => {
  const command = await begin();
  const pid = postgresPid();
  expect([await command.stop('SIGINT'), command.stderr]).toEqual([130, '']);
  expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  expectAllStopped();
});

test('a command starts no second Postgres under a server whose own it cannot reach, as in another container', async () => {
  await using _server = await lockFolder(DATA_DIR);
  const command = await spawnCommand(settings);
  expect([await command.exited, existsSync(pidFile)]).toEqual([1, false]);
  expect(command.stderr).toContain('run this in the same container');
});
