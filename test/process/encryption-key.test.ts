import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newDatabase, query, scratchFile, scratchFolder } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { runCommand, startServer } from '../support/server-process.ts';
import { tenant } from '../support/tenant.ts';

const rotate = (env) => runCommand(['keys', 'rotate-encryption', '--json'], env);
const newKey = () => randomBytes(32).toString('base64');

test('replicas move to a new ENCRYPTION_KEY while they serve', async () => {
  const old = { ...(await newDatabase()), ISSUER: 'http://localhost:4000/' };
  const after = { ...old, ENCRYPTION_KEY: newKey() };
  const during = { ...after, PREVIOUS_ENCRYPTION_KEY: old.ENCRYPTION_KEY };
  await using first = await startKeystead(tenant(), old);
  const { refresh_token } = (await first.passwordToken()).body;

  // Until the command is run, a replica may start with either set of settings.
  await using second = await startKeystead(null, during);
  await (await startKeystead(null, old)).cleanup.disposeAsync();
  expect(await rotate(old)).toMatchObject({ status: 1, stderr: expect.stringContaining('no new key') });
  const mistaken = await rotate({ ...during, PREVIOUS_ENCRYPTION_KEY: newKey() });
  expect(mistaken).toMatchObject({ status: 1, stderr: expect.stringContaining('is not the key') });

  expect([(await rotate(during)).json.rotated, (await rotate(during)).json.rotated]).toEqual([true, false]);
  await using third = await startKeystead(null, after);
  for (const server of [first, second, third]) expect((await server.refresh('tool', refresh_token)).status).toBe(200);
  await expect(startKeystead(null, old)).rejects.toThrow('ENCRYPTION_KEY is not the key');
  const logged = `SELECT 1 FROM audit_events WHERE description = 'Rotated the encryption key'`;
  expect(await query(old.DATABASE_URL, logged)).toHaveLength(1);
});

test('the generated key rotates beside the server, survives a crash at either step, and the old one is kept', async () => {
  const settings = { DATA_DIR: join(scratchFolder(), 'data') };
  const [keyFile, nextFile] = ['', '.next'].map((ending) => join(settings.DATA_DIR, `encryption.key${ending}`));
  const read = (file) => readFileSync(file, 'utf8');
  const backup = join(scratchFolder(), 'backup');
  await using server = await startServer({ ...settings, CONFIG_FILE: scratchFile(tenant()) });
  const original = read(keyFile);

  // As a crash before the commit leaves it: a next key that the database is not under.
  writeFileSync(nextFile, newKey());
  expect([(await runCommand(['backup', backup], settings)).status, read(keyFile)]).toEqual([0, original]);

  const { json, stdout, stderr } = await rotate(settings);
  const rotated = read(keyFile);
  expect([rotated === original, read(json.retired_key_file), statSync(keyFile).mode & 0o777]).toEqual([
    false,
    original,
    0o600,
  ]);
  for (const key of [original, rotated]) expect(stdout + stderr).not.toContain(key.trim());
  expect((await server.machineToken()).status).toBe(200);
  const check = (...args) => runCommand(['restore', backup, '--check', ...args], settings);
  expect([(await check()).status, (await check('--key-file', json.retired_key_file)).status]).toEqual([1, 0]);
  await server.stop();

  // As a crash after the commit leaves it: the database is under the next key.
  renameSync(keyFile, nextFile);
  renameSync(json.retired_key_file, keyFile);
  await using restarted = await startServer(settings);
  expect([(await restarted.machineToken()).status, read(keyFile)]).toEqual([200, rotated]);
  expect(readdirSync(settings.DATA_DIR)).not.toContain('encryption.key.next');
});
