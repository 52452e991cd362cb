import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { environmentSchema, parseSettings } from '../../src/platform/settings.ts';
import { newDatabase, query, scratchFile } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { freePort } from '../support/ports.ts';
import { ROOT, spawnServer, startServer } from '../support/server-process.ts';

const KEY = randomBytes(32).toString('hex');

async function failureOf(env) {
  const server = await spawnServer(env);
  expect([await server.exited, server.stdout]).toEqual([1, '']);
  expect(server.stderr).toMatch(/^keystead: [^\n]+\n$/);
  return server.stderr;
}

test.each([
  [{ PORT: 'http' }, 'PORT must be a number'],
  [{ PORT: '70000' }, 'PORT must be a number'],
  [{ ISSUER: 'login.example.com' }, 'ISSUER must be an http or https URL'],
  [{ ISSUER: 'https://example.com/?a=b' }, 'ISSUER must be'],
  [{ ISSUER: 'http://login.example.com/' }, 'ALLOW_HTTP'],
  [{ ISSUER: 'http://127.0.0.1.example.com/' }, 'ALLOW_HTTP'],
  [{ ENCRYPTION_KEY: 'short' }, 'ENCRYPTION_KEY must be 32 bytes'],
  [{ DATABASE_URL: 'mysql://localhost/db' }, 'DATABASE_URL must look like'],
  [{ DATABASE_URL: 'postgresql://user:123#456@localhost/db' }, 'percent-encoded'],
  [{ TRUST_PROXY: 'true' }, 'TRUST_PROXY must list'],
  [{ TRUST_PROXY: '1' }, 'TRUST_PROXY must list'],
  [{ LOG_LEVEL: 'loud' }, 'LOG_LEVEL must be'],
])('%j is refused by name', (env, message) => {
  expect(() => parseSettings(env)).toThrow(message);
});

test.each([
  [{ PORT: 'http' }, 'PORT must be a number'],
  [{ ADMIN_EMAIL: 'admin' }, 'ADMIN_EMAIL must be an e-mail address'],
  [{ ADMIN_PASSWORD: 'short' }, 'ADMIN_PASSWORD must be at least 8'],
  [{ CONFIG_FILE: 'missing.yaml' }, 'Cannot read'],
  [{ DATABASE_URL: 'postgresql://localhost/db' }, 'ENCRYPTION_KEY is required'],
  [{ DATA_DIR: join(ROOT, 'package.json') }, 'Cannot use DATA_DIR'],
])('the command stops with one line for %j', async (env, message) => {
  expect(await failureOf(env)).toContain(message);
});

test('an unreachable database is named, and its password is not', async () => {
  const port = await freePort();
  const message = await failureOf({
    DATABASE_URL: `postgresql://user:hunter2@localhost:${port}/db`,
    ENCRYPTION_KEY: KEY,
  });
  expect(message).toMatch(new RegExp(`localhost:${port}.*ECONNREFUSED.*DATABASE_URL`));
  expect(message).not.toContain('hunter2');
});

test('a wrong ENCRYPTION_KEY stops the start, and so does a database from a newer release', async () => {
  const database = await newDatabase();
  await (await startKeystead(null, database)).cleanup.disposeAsync();
  expect(await failureOf({ ...database, ENCRYPTION_KEY: KEY })).toContain('ENCRYPTION_KEY is not the key');
  await query(
    database.DATABASE_URL,
    `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at) VALUES ('x', 'x', '2999_future', now())`,
  );
  expect(await failureOf(database)).toContain('newer Keystead');
});

test('.env is read as Windows saves it, and the environment wins over it', async () => {
  const lines = Object.entries({ ...(await newDatabase()), PORT: 1, ADMIN_EMAIL: 'Chief@Example.com' }).map((pair) =>
    pair.join('='),
  );
  const file = scratchFile(Buffer.from(`\ufeff${lines.join('\r\n')}\r\n`, 'utf16le'), '.env');
  await using server = await startServer({}, { cwd: dirname(file) });
  await expect.poll(() => server.stdout).toContain('chief@example.com');
});

test('a public issuer gets an administrator but no sample, and a given password is not printed', async () => {
  await using keystead = await startKeystead(null, {
    ISSUER: 'https://login.example.com/',
    ADMIN_PASSWORD: 'chosen by the operator',
  });
  const { db } = keystead.services;
  expect([await db.user.count(), await db.client.count()]).toEqual([1, 0]);
  expect(keystead.printed).not.toMatch(/curl|chosen by/);
});

test.each(['.env.example', 'docs/settings.md'])('%s lists every setting', (file) => {
  const content = readFileSync(join(ROOT, file), 'utf8');
  expect(Object.keys(environmentSchema.shape).filter((name) => !new RegExp(`\\b${name}[=\`]`).test(content))).toEqual(
    [],
  );
});
