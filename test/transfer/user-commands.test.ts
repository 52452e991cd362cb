import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { afterEach, expect, test } from 'vitest';
import { scratchFile, scratchFolder } from '../support/database.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { runCommand } from '../support/server-process.ts';
import { EDITOR, PASSWORD, tenant } from '../support/tenant.ts';
import { fixture, fixturePath, importAs, ndjson, removeImportedUsers, subjectOf } from '../support/user-import.ts';

const keystead = await useKeystead();
const { db } = keystead.services;
const users = (args, options, server = keystead) => runCommand(['users', ...args], server.database, options);
afterEach(() => removeImportedUsers(keystead));

test('a dry run reports what the real one then does, across batches, and writes nothing', async () => {
  const rows = Array.from({ length: 1100 }, (_, index) => ({ email: `${index % 1099}@example.com` }));
  const file = scratchFile(ndjson([{ email: EDITOR, nickname: 'Ed' }, ...rows]), 'users.txt');
  const counts = () => Promise.all([db.user.count(), db.auditEvent.count({ where: { type: 'sapi' } })]);
  const before = await counts();
  const dry = await users(['import', file, '--dry-run', '--json']);
  expect(await counts()).toEqual(before);
  expect(dry.json).toMatchObject({ summary: { inserted: 1099, updated: 1, failed: 1 }, errors: [{ line: 1101 }] });

  const real = await users(['import', file, '--json']);
  expect(real.json).toEqual({ ...dry.json, dry_run: false });
  expect([dry.status, real.status]).toEqual([1, 1]);
  expect(real.stderr).toBe('keystead: 1 of 1101 rows failed. Mend them and import the whole file again.\n');
});

test('a pipe is read, in the encoding that is named', async () => {
  const input = Buffer.from('email;name\na@example.com;Zo\xEB \x80\n', 'latin1');
  const { status, stdout } = await users(['import', '-', '--encoding', 'windows-1252'], { input });
  expect([status, stdout]).toEqual([0, expect.stringContaining('CSV: 1 row. 1 new, 0 updated')]);
  expect((await db.user.findUnique({ where: { email: 'a@example.com' } })).name).toBe('Zoë €');
});

test('a file that cannot be read or written is named', async () => {
  const missing = join(scratchFolder(), 'missing', 'users.csv');
  expect(await users(['import', missing])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^keystead: Cannot read .*users.csv/),
  });
  expect(await users(['export', '-o', missing])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^keystead: Cannot write .*users.csv/),
  });
  const script = await users(['import', fixturePath('generate.py')]);
  expect(script).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/generate.py: The file is neither/),
  });
});

test.each(['users.ndjson.gz', 'users.csv'])('%s imports into an empty Keystead with nothing lost', async (name) => {
  const manager = await managerOf(keystead);
  for (const file of ['keycloak-realm.json', 'auth0-bulk.json', 'auth0-users.ndjson'])
    await importAs(keystead, manager, fixture(file));
  const awkward = {
    user_id: '-1',
    email: '=cmd@example.com',
    name: '=HYPERLINK("https://example.com")',
    nickname: "'t Hart",
    given_name: ' two\nlines ',
    family_name: 'NULL',
    phone_number: '+15555550100',
    app_metadata: { nested: { list: [1, null, '",'] } },
  };
  expect((await importAs(keystead, manager, [awkward])).errors).toEqual([]);
  await subjectOf(keystead, 'kc-argon2');
  // CSV holds no second factors, and the row of a user who has one is refused.
  if (name.endsWith('.csv')) await db.factor.deleteMany();

  const folder = scratchFolder();
  const file = join(folder, name);
  expect((await users(['export', '--include-hashes', '-o', file, '--json'])).json.users).toBe(await db.user.count());
  expect([readdirSync(folder), statSync(file).mode & 0o777]).toEqual([[name], 0o600]);
  if (name.endsWith('.csv'))
    expect(
      parse(readFileSync(file))
        .flat()
        .filter((cell) => /^[=+\-@\s]/.test(cell)),
    ).toEqual([]);

  await using empty = await startKeystead({ ...tenant(), users: [] }, { ADMIN_EMAIL: 'other-admin@example.com' });
  expect((await users(['import', file], {}, empty)).status).toBe(0);
  const everybody = ({ services }) =>
    services.db.user.findMany({
      where: { OR: [{ email: null }, { email: { not: 'other-admin@example.com' } }] },
      omit: { password_hash: true, password_from_file: true, sign_outs: true },
      include: { roles: { where: { role: { is_system: false } }, select: { role: { select: { name: true } } } } },
      orderBy: { user_id: 'asc' },
    });
  expect(await everybody(empty)).toEqual(await everybody(keystead));
  expect(await subjectOf(empty, EDITOR, PASSWORD)).toBe('auth0|editor');
  for (const login of ['kc-argon2', 'kc-sha512', 'hmac-md4@example.com', 'scrypt-tuned@example.com']) {
    const sub = await subjectOf(empty, login);
    expect(await db.user.count({ where: { user_id: sub } }), login).toBe(1);
  }
});

test('an export has no hashes unless asked, and is logged', async () => {
  const { stdout } = await users(['export']);
  expect(stdout.trim().split('\n').map(JSON.parse)).toContainEqual(
    expect.objectContaining({ email: EDITOR, roles: ['Editor'] }),
  );
  expect(stdout).not.toMatch(/hash|argon2/);
  expect(
    await db.auditEvent.count({
      where: { description: 'Exported users', details: { path: ['destination'], equals: 'standard output' } },
    }),
  ).toBe(1);
});
