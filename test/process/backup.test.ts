import { createHash, randomBytes } from 'node:crypto';
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import argon2 from 'argon2';
import { describe, expect, test } from 'vitest';
import { wrapDataKey } from '../../src/platform/data-key.ts';
import { openClient } from '../../src/platform/database/client.ts';
import { applyMigration, beginSchemaChange, knownMigrations } from '../../src/platform/database/migrate.ts';
import { Vault } from '../../src/platform/vault.ts';
import { dump, newDatabase, query, scratchFile, scratchFolder } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { LAUNCHER, runCommand, spawnServer, startServer } from '../support/server-process.ts';
import { PASSWORD, tenant } from '../support/tenant.ts';

const ISSUER = 'http://localhost:4000/';
const newPath = (name = 'keystead.backup') => join(scratchFolder(), name);

async function succeed(args, env) {
  const result = await runCommand(args, env);
  expect(result.status, result.stderr).toBe(0);
  return result;
}

async function failureOf(args, env) {
  const { status, stdout, stderr } = await runCommand(args, env);
  expect([status, stdout, stderr]).toEqual([1, '', expect.stringMatching(/^keystead: [^\n]+\n$/)]);
  return stderr;
}

async function issueTokens(server) {
  const [kept, revoked] = [(await server.passwordToken()).body, (await server.passwordToken()).body];
  await server.revoke('tool', revoked.refresh_token);
  return { kept, revoked };
}

/** The server must have been started without a tenant file, which would put the users and clients back. */
async function expectAllToWork(server, { kept, revoked }) {
  const answers = {
    password: await server.passwordToken(),
    secret: await server.machineToken(),
    accessToken: await server.userinfo(kept.access_token),
    refreshToken: await server.refresh('tool', kept.refresh_token),
  };
  for (const [name, { status }] of Object.entries(answers)) expect(status, name).toBe(200);
  expect((await server.refresh('tool', revoked.refresh_token)).body.error).toBe('invalid_grant');
}

/** Without what a command's own event, or a restore, changes. */
async function dataIn({ DATABASE_URL }) {
  const { _prisma_migrations, audit_events, data_keys, revision, ...rest } = await dump(DATABASE_URL);
  return rest;
}

const schemaOf = ({ DATABASE_URL }) =>
  query(
    DATABASE_URL,
    `SELECT indexdef AS line FROM pg_indexes WHERE schemaname = 'public'
     UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace
     UNION ALL SELECT pg_get_triggerdef(oid) || tgenabled::text FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1`,
  );

const events = async ({ DATABASE_URL }, description) =>
  query(DATABASE_URL, 'SELECT actor, details FROM audit_events WHERE description = $1', [description]);

// One external database, backed up while it is served, for most of the tests.
const source = await newDatabase();
const sourceFile = newPath();
let sourceTokens;
{
  await using keystead = await startKeystead(tenant(), { ...source, ISSUER });
  await keystead.addUser({ name: 'tab\t, back\\slash, \\.', user_metadata: { note: 'line\n\\.\nbreak ✓' } });
  sourceTokens = await issueTokens(keystead);
  await query(
    source.DATABASE_URL,
    `ALTER DATABASE ${new URL(source.DATABASE_URL).pathname.slice(1)} SET DateStyle = 'ISO, DMY'`,
  );
  await succeed(['backup', sourceFile], source);
}
const emptyTarget = async () => ({ ...(await newDatabase()), ENCRYPTION_KEY: source.ENCRYPTION_KEY });

test('embedded: backup beside the server, wipe, restore; and the same file restores into an external database', async () => {
  const settings = { DATA_DIR: newPath('data'), ISSUER };
  const [file, keyCopy] = [newPath(), newPath('encryption.key')];
  await using before = await startServer({ ...settings, CONFIG_FILE: scratchFile(tenant()) });
  const tokens = await issueTokens(before);
  const { stderr } = await succeed(['backup', file], settings);
  expect(stderr).toContain(`cannot be restored without ${join(settings.DATA_DIR, 'encryption.key')}`);
  expect([statSync(file).mode & 0o777, readdirSync(dirname(file))]).toEqual([0o600, ['keystead.backup']]);
  expect(await failureOf(['restore', file, '--force'], settings)).toContain('The database is in use');

  copyFileSync(join(settings.DATA_DIR, 'encryption.key'), keyCopy);
  expect(gunzipSync(readFileSync(file)).toString()).not.toContain(readFileSync(keyCopy, 'utf8').trim());
  await before.stop();
  rmSync(settings.DATA_DIR, { recursive: true });

  expect(await failureOf(['restore', file], settings)).toContain('--key-file');
  expect(existsSync(settings.DATA_DIR)).toBe(false);
  await succeed(['restore', file, '--key-file', keyCopy], settings);
  expect(readFileSync(join(settings.DATA_DIR, 'encryption.key'))).toEqual(readFileSync(keyCopy));
  await using after = await startServer(settings);
  await expectAllToWork(after, tokens);

  const external = await newDatabase();
  const moved = await succeed(['restore', file, '--key-file', keyCopy], external);
  expect(moved.stderr).toContain("now opens with ENCRYPTION_KEY, not with the backup's key");
  await using elsewhere = await startKeystead(null, { ...external, ISSUER });
  await expectAllToWork(elsewhere, tokens);
});

test('external: every row, index, constraint and trigger comes back, for a user who is no superuser', async () => {
  const target = await emptyTarget();
  const url = new URL(target.DATABASE_URL);
  const name = url.pathname.slice(1);
  await query(url.href, `CREATE ROLE ${name} LOGIN PASSWORD 'plain'; ALTER DATABASE ${name} OWNER TO ${name}`);
  Object.assign(url, { username: name, password: 'plain' });
  const owner = { ...target, DATABASE_URL: url.href };

  const { json } = await succeed(['restore', sourceFile, '--json'], owner);
  const expected = await dataIn(source);
  expect(Object.keys(json.rows)).toEqual(expect.arrayContaining(Object.keys(expected)));
  expect(await dataIn(target)).toEqual(expected);
  expect(await schemaOf(target)).toEqual(await schemaOf(source));
  const event = [
    { actor: expect.stringContaining('command line'), details: expect.objectContaining({ file: sourceFile }) },
  ];
  expect([await events(source, 'Made a backup'), await events(target, 'Restored a backup')]).toEqual([event, event]);

  // Its new permission needs the sequence to have been restored.
  const more = { resourceServers: [{ identifier: 'more', scopes: [{ value: 'read:more' }] }] };
  await using after = await startKeystead(more, { ...owner, ISSUER });
  await expectAllToWork(after, sourceTokens);
});

test('with --include-key, a backup of an external database restores into an embedded one with nothing else', async () => {
  const [file, settings] = [newPath(), { DATA_DIR: newPath('data'), ISSUER }];
  expect((await succeed(['backup', file, '--include-key'], source)).stderr).toContain('Guard it like a password');
  await succeed(['restore', file], settings);
  await using after = await startServer(settings);
  await expectAllToWork(after, sourceTokens);
});

test('data is replaced only with --force and with no server running, and tables of others are left alone', async () => {
  const target = await newDatabase();
  const args = ['restore', sourceFile, '--key-file', scratchFile(source.ENCRYPTION_KEY, 'key')];
  {
    await using running = await startKeystead(tenant(), target);
    await query(target.DATABASE_URL, `CREATE TABLE notes AS SELECT 'mine' AS note`);
    expect(await failureOf(args, target)).toContain('Add --force');
    expect(await failureOf([...args, '--force'], target)).toContain('in use (by keystead at 127.0.0.1)');
    expect((await running.passwordToken()).status).toBe(200);
  }
  expect((await succeed(['backup', newPath()], target)).stderr).toContain('were left out: notes.');
  await succeed([...args, '--force'], target);
  expect(await dataIn(target)).toEqual({ ...(await dataIn(source)), notes: ['(mine)'] });
});

test('a backup is one snapshot, whatever is committed while it runs', async () => {
  const target = await emptyTarget();
  await succeed(['restore', sourceFile], target);
  // Enough rows early in the backup for writes to land between the tables.
  await query(
    target.DATABASE_URL,
    `INSERT INTO artifacts SELECT n, 'Filler', md5(n::text), NULL, now() FROM generate_series(1, 50000) n`,
  );
  const file = newPath();
  const backup = await spawnServer(target, { command: [process.execPath, LAUNCHER, 'backup', file, '--json'] });
  {
    await using writer = await openClient(target.DATABASE_URL);
    while (backup.child.exitCode === null) {
      await writer.query(`WITH pair AS (INSERT INTO artifacts VALUES (gen_random_uuid(), 'Pair', '', NULL, now()) RETURNING hash)
        INSERT INTO revoked_jwts SELECT hash, now() FROM pair`);
    }
  }
  expect(await backup.exited).toBe(0);
  const [{ rows }, before] = [JSON.parse(backup.stdout), await dataIn(source)];
  const pairs = rows.revoked_jwts - before.revoked_jwts.length;
  expect(pairs).toBeGreaterThan(0);
  expect(rows.artifacts).toBe(before.artifacts.length + 50000 + pairs);
});

test('a database of the first release is backed up as it is, and restores into this one', async () => {
  const old = await newDatabase();
  const [first, ...later] = await knownMigrations();
  {
    await using client = await openClient(old.DATABASE_URL);
    await beginSchemaChange(client);
    await applyMigration(client, first);
    await client.query('INSERT INTO data_keys VALUES (1, $1)', [
      wrapDataKey(randomBytes(32), Buffer.from(old.ENCRYPTION_KEY, 'base64')),
    ]);
    await client.query(
      `INSERT INTO users (user_id, email, password_hash, updated_at) VALUES ('auth0|old', 'old@example.com', $1, now())`,
      [await argon2.hash(PASSWORD)],
    );
    await client.query('COMMIT');
  }
  const [file, untouched] = [newPath(), await dump(old.DATABASE_URL)];
  await succeed(['backup', file], old);
  expect(await dump(old.DATABASE_URL)).toEqual(untouched);

  const { json } = await succeed(['restore', file, '--force', '--json'], old);
  expect(json.migrated).toEqual(later.map(({ name }) => name));
  expect(await schemaOf(old)).toEqual(await schemaOf(source));
  await using after = await startKeystead(tenant(), old);
  expect((await after.passwordToken({ username: 'old@example.com' })).status).toBe(200);
});

test('a backup replaces no file unasked, and a failed one leaves none', async () => {
  const key = scratchFile('precious', 'encryption.key');
  expect(await failureOf(['backup', key, '--force'], source)).toContain('is not a backup');
  const file = scratchFile(gzipSync('precious'), 'keystead.backup');
  expect(await failureOf(['backup', file], source)).toContain('--force');
  const wrongKey = { ...source, ENCRYPTION_KEY: randomBytes(32).toString('hex') };
  expect(await failureOf(['backup', file, '--force'], wrongKey)).toContain('ENCRYPTION_KEY is not the key');
  expect([gunzipSync(readFileSync(file)).toString(), readdirSync(dirname(file))]).toEqual([
    'precious',
    ['keystead.backup'],
  ]);
  expect(await failureOf(['backup', join(scratchFolder(), 'no', 'folder')], source)).toContain('its folder exists');
});

test('Ctrl-C leaves no part of a backup', async () => {
  const file = newPath();
  await using blocker = await openClient(source.DATABASE_URL);
  await blocker.query('BEGIN; LOCK users');
  const backup = await spawnServer(source, { command: [process.execPath, LAUNCHER, 'backup', file] });
  await expect.poll(() => readdirSync(dirname(file))).toHaveLength(1);
  expect([await backup.stop('SIGINT'), readdirSync(dirname(file))]).toEqual([130, []]);
});

describe('a bad file is refused, and the database stays as it was', async () => {
  const target = await emptyTarget();
  await succeed(['restore', sourceFile], target);
  const [whole, untouched] = [readFileSync(sourceFile), await dump(target.DATABASE_URL)];

  /** Rewrites the file's frames as text. `reseal` is how much of the seal the forger can make anew. */
  function forged(edit, reseal) {
    const plain = gunzipSync(whole);
    const start = plain.indexOf('\n') + 1;
    const texts = [];
    for (let at = start; at < plain.length; at += 4 + plain.readUInt32BE(at))
      texts.push(plain.toString('latin1', at + 4, at + 4 + plain.readUInt32BE(at)));
    const frame = (text) =>
      Buffer.concat([Buffer.from(text.length.toString(16).padStart(8, '0'), 'hex'), Buffer.from(text, 'latin1')]);

    const seal = JSON.parse(texts.pop());
    const body = Buffer.concat(texts.map(edit).map(frame));
    if (reseal) seal.sha256 = createHash('sha256').update(body).digest('hex');
    if (reseal === 'with the key') {
      const wrapper = new Vault(Buffer.from(source.ENCRYPTION_KEY, 'base64'));
      const dataKey = wrapper.open('data key', JSON.parse(texts[0]).wrapped_data_key);
      seal.mac = new Vault(Buffer.from(dataKey, 'hex')).hash('backup', seal.sha256);
    }
    return gzipSync(Buffer.concat([plain.subarray(0, start), body, frame(JSON.stringify(seal))]));
  }
  const replacing = (from, to) => (text) => text.replace(from, to);
  const otherEmail = replacing('editor@example.com', 'forger@example.com');

  test.each([
    ['another kind of file', Buffer.from('DROP TABLE users;'), 'is not a Keystead backup'],
    ['half a file', whole.subarray(0, whole.length / 2), 'cut short or damaged'],
    ['all but the last byte', whole.subarray(0, -1), 'cut short or damaged'],
    ['a changed row', forged(otherEmail), 'checksum does not match'],
    ['a changed row with a new checksum', forged(otherEmail, 'without the key'), 'was altered'],
    ['a newer format', forged(replacing('"format":1', '"format":2')), 'made by a newer Keystead'],
    ['a newer schema', forged(replacing('],"wrapped', ',"2999_future"],"wrapped'), 'with the key'), 'a newer Keystead'],
    [
      'SQL for a name',
      forged(replacing('"name":"users"', '"name":"users; DROP TABLE roles"'), 'with the key'),
      'malformed',
    ],
    [
      'a table that is not ours',
      forged(replacing('"name":"users"', '"name":"pg_authid"'), 'with the key'),
      'are not those',
    ],
    [
      'a row whose user is missing',
      forged(replacing(/^[^\t\n]*editor\teditor@/m, 'x\teditor@'), 'with the key'),
      'foreign key',
    ],
  ])('%s', async (_name, bytes, message) => {
    expect(await failureOf(['restore', scratchFile(bytes, 'bad'), '--force'], target)).toContain(message);
    expect(await dump(target.DATABASE_URL)).toEqual(untouched);
  });

  test('a good file with a wrong key', async () => {
    const wrongKey = { ...target, ENCRYPTION_KEY: randomBytes(32).toString('hex') };
    expect(await failureOf(['restore', sourceFile, '--force'], wrongKey)).toContain('under another encryption key');
    expect((await succeed(['restore', sourceFile, '--check'], target)).stdout).toContain('is whole');
    expect(await dump(target.DATABASE_URL)).toEqual(untouched);
  });
});
