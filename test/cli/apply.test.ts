import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { putClient } from '../../src/core/directory/clients.ts';
import { exportTenant, writeTenantFile } from '../../src/core/transfer/export.ts';
import { readTenantFile } from '../../src/core/transfer/tenant-file.ts';
import { dump, newDatabase, scratchFile } from '../support/database.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { runCommand } from '../support/server-process.ts';
import { BANK, CALLBACK, client, MESSAGES, PASSWORD, permission, tenant } from '../support/tenant.ts';

const FILE = {
  ...tenant({ resourceServers: [{ identifier: 'hmac', signing_alg: 'HS256' }] }),
  tenant: { friendly_name: 'Acme ##not a marker', log_retention_days: 90 },
  databases: [{ name: 'Username-Password-Authentication', display_name: 'Staff' }],
  webhooks: [
    {
      name: 'SIEM',
      status: 'paused',
      sink: { httpEndpoint: 'https://siem.example.com/in', httpAuthorization: 'Bearer for-the-siem' },
    },
  ],
};
const keystead = await useKeystead(FILE);
const apply = (content, flags = [], env = keystead.database) =>
  runCommand(['apply', scratchFile(content), ...flags], env);
const everything = () => keystead.everything();

test('a dry run shows the diff and changes nothing; the real run does the same and shows new secrets once', async () => {
  const file = {
    resourceServers: [{ identifier: MESSAGES, token_lifetime: 600 }],
    clients: [
      client('web', { callbacks: ['https://new.example.com/cb'], client_secret: 'a-secret-that-is-never-printed' }),
      { name: 'Job', app_type: 'non_interactive' },
    ],
    clientGrants: [{ client_id: 'Job', audience: MESSAGES, scope: ['read:messages'] }],
    users: [{ email: 'new@example.com', name: 'Eve\u001b[2J', password: PASSWORD, roles: ['Editor'] }],
  };
  const before = await everything();
  const dry = await apply(file, ['--dry-run']);
  expect(await everything()).toEqual(before);
  expect(dry.stdout).toContain(`~ API ${MESSAGES}\n    token_lifetime: 3600 -> 600\n`);
  expect(dry.stdout).toContain(
    `    callbacks:\n      - ${CALLBACK}\n      + https://new.example.com/cb\n    client_secret: (a new secret)\n`,
  );
  expect(dry.stdout).toContain(`+ client grant of ${MESSAGES} to Job\n`);
  expect(dry.stdout).toContain('name: Eve\\u{1b}[2J');
  expect(dry.stdout).toMatch(/Would create 3, update 2 and delete 0. Nothing was changed.\n$/);

  const real = await apply(file);
  expect(dry.stdout + real.stdout).not.toMatch(/never-printed|horse|argon/);
  const [, client_id, client_secret] = /Client ID: (\w+)\n +Secret: +(\w+)/.exec(real.stdout);
  await expect.poll(async () => (await keystead.machineToken({ client_secret }, client_id)).body.expires_in).toBe(600);
  expect(await apply(file)).toMatchObject({ status: 0, stdout: 'No changes.\n' });
});

test('a fault names its line, fails a dry run too, and applies nothing', async () => {
  const before = await everything();
  for (const flags of [[], ['--dry-run']]) {
    const { status, stderr } = await apply(
      'roles:\n  - name: Fine\nusers:\n  - email: a@example.com\n    roles: [Missing]\n',
      flags,
    );
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/line 5: users\[0\]\.roles\[0\]: no role is named "Missing"/),
    ]);
  }
  expect(await everything()).toEqual(before);
});

test.each([[[]], [['--json']]])(
  'an export %j holds no secret, applies back with no change, and builds the same tenant elsewhere',
  async (flags) => {
    const exported = (await runCommand(['export', ...flags], keystead.database)).stdout;
    expect(exported).not.toMatch(/secret-of|for-the-siem|whsec_|_hash|sealed|signing_secret/);
    expect((await apply(exported, ['--prune', '--json'])).json.changes).toEqual([]);

    const elsewhere = await newDatabase();
    const { json } = await apply(exported, ['--json'], elsewhere);
    expect(json.credentials).toEqual(
      expect.arrayContaining([
        { webhook: 'SIEM', signing_secret: expect.any(String) },
        { api: 'hmac', signing_secret: expect.any(String) },
      ]),
    );
    expect((await runCommand(['export', ...flags], elsewhere)).stdout).toBe(exported);
  },
);

test('any text survives being exported and read back', async () => {
  const tricky = fc.constantFrom(
    '##HOME##',
    '@@HOME@@',
    '###',
    '<<',
    '\r\n',
    '\uFFFD',
    '\u0085',
    '\\',
    '"',
    ': ',
    ' #',
    'null',
    '1e3',
    ' ',
  );
  const text = fc
    .array(fc.oneof(tricky, fc.string({ unit: 'binary', maxLength: 3 })), { maxLength: 4 })
    .map((parts) => parts.join('').replaceAll('\0', ''));
  const property = fc.asyncProperty(text, text, fc.constantFrom('yaml', 'json'), async (description, key, format) => {
    const client_metadata = { [key]: { [key]: [description, null] } };
    const exported = await keystead.services.directory.rehearse({ name: 'a test' }, async (change) => {
      await putClient(change, { name: '0 first', description, client_metadata });
      return exportTenant(change.tx, change.vault);
    });
    const { tenant: read } = await readTenantFile(scratchFile(writeTenantFile(exported, format)), {});
    expect(read.clients[0]).toMatchObject({ description, client_metadata });
  });
  await fc.assert(property, { seed: 20261220, numRuns: 100 });
});

test('--prune deletes what a section leaves out, and leaves alone absent sections, users and what is built in', async () => {
  await using other = await startKeystead(FILE);
  const prune = (file, ...flags) => apply(file, ['--prune', ...flags], other.database);
  const needsPruned = {
    resourceServers: [{ identifier: MESSAGES }],
    roles: [{ name: 'Teller', permissions: [permission('view:balance', BANK)] }],
  };
  expect((await prune(needsPruned)).stderr).toContain(`no API has the identifier "${BANK}"`);

  const { json } = await prune(
    {
      resourceServers: [{ identifier: MESSAGES }, { identifier: 'api1' }],
      clientGrants: [],
      roles: [],
      webhooks: [],
      users: [],
    },
    '--json',
  );
  expect(json.changes.map(({ action, name }) => `${action} ${name}`)).toEqual(
    ['hmac', BANK, `of ${MESSAGES} to The reporter app`, 'Editor', 'SIEM'].map((name) => `delete ${name}`),
  );
  const { db } = other.services;
  expect([await db.client.count(), await db.user.count(), await db.role.count(), await db.api.count()]).toEqual([
    6, 2, 1, 3,
  ]);
});

test('a tenant that was applied before the first start gets its administrator then, and no sample', async () => {
  const database = await newDatabase();
  await apply(tenant(), [], database);
  await using started = await startKeystead(null, database);
  expect(started.printed).toContain('Administrator');
  expect(started.printed).not.toContain('Sample');
  expect((await started.machineToken()).status).toBe(200);
});

test('a command with another issuer in its settings does not move the Management API', async () => {
  await apply({ roles: [{ name: 'Editor' }] }, [], { ...keystead.database, ISSUER: 'https://elsewhere.example.com/' });
  expect(await keystead.services.db.api.findMany({ where: { is_system: true } })).toMatchObject([
    { identifier: `${keystead.issuer}api/v2/` },
  ]);
});

test('a fault in a field that an earlier release skipped is still only a warning', async () => {
  const file = {
    tenant: { friendly_name: '##NOT_SET##', support_url: 'mailto:help@example.com' },
    databases: [{ name: 'legacy-users' }],
    clients: [client('old', { logo_uri: '/logo.png' })],
    users: [
      { email: 'old@example.com', username: 'old@example.com' },
      ...['a', 'b'].map((name) => ({ email: `${name}@example.com`, username: 'same' })),
    ],
  };
  const { status, stderr, stdout } = await apply(file);
  expect([status, stdout]).toEqual([0, expect.stringContaining('Created 4, updated 0')]);
  expect(stderr.match(/is skipped/g)).toHaveLength(6);
});

test('where there is no tenant a dry run makes none, and a real run says that it does', async () => {
  const database = await newDatabase();
  expect((await apply(tenant(), ['--dry-run'], database)).stderr).toContain('holds no Keystead data');
  expect(await dump(database.DATABASE_URL)).toEqual({});
  expect((await apply({ roles: [] }, [], database)).stderr).toContain('starts a new tenant');
});
