import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { advance } from './support/clock.ts';
import { newDatabase, query } from './support/database.ts';
import { startKeystead } from './support/keystead.ts';
import { managerOf } from './support/management.ts';
import { ROOT } from './support/server-process.ts';
import { CALLBACK } from './support/tenant.ts';

const RELEASES = join(ROOT, 'test/fixtures/releases');

/** Builds a database as that release left it: its migrations, and then its rows. */
async function databaseOf({ tables, sequences }) {
  const { DATABASE_URL } = await newDatabase();
  const history = `CREATE TABLE _prisma_migrations (id varchar(36) PRIMARY KEY, checksum varchar(64), finished_at timestamptz,
    migration_name varchar(255), logs text, rolled_back_at timestamptz, started_at timestamptz DEFAULT now(), applied_steps_count int)`;
  const migrations = tables._prisma_migrations.map(({ migration_name }) =>
    readFileSync(join(ROOT, 'prisma/migrations', migration_name, 'migration.sql'), 'utf8'),
  );
  const rows = Object.entries(tables).map(
    ([table, content]) =>
      `DELETE FROM ${table}; INSERT INTO ${table} SELECT * FROM jsonb_populate_recordset(NULL::${table}, $rows$${JSON.stringify(content)}$rows$)`,
  );
  const counters = sequences.map(({ name, value }) => `SELECT setval('${name}', ${value})`);
  await query(
    DATABASE_URL,
    [history, ...migrations, 'SET session_replication_role = replica', ...rows, ...counters].join(';\n'),
  );
  return DATABASE_URL;
}

test.each(readdirSync(RELEASES))('what was written under %s opens, whole', async (name) => {
  const release = JSON.parse(readFileSync(join(RELEASES, name), 'utf8'));
  const { secrets, tables } = release;
  const DATABASE_URL = await databaseOf(release);
  advance((Date.parse(release.written_at) - Date.now()) / 1000 + 60);
  await using keystead = await startKeystead(null, {
    DATABASE_URL,
    ENCRYPTION_KEY: release.encryption_key,
    ISSUER: release.issuer,
  });
  expect(keystead.printed).toBe('');

  for (const [table, rows] of Object.entries(tables).filter(
    ([table]) => !['revision', '_prisma_migrations'].includes(table),
  )) {
    const now = (await query(DATABASE_URL, `SELECT to_jsonb(t) AS row FROM ${table} t`)).map(({ row }) => row);
    expect(now, table).toEqual(expect.arrayContaining(rows.map((row) => expect.objectContaining(row))));
  }

  await jwtVerify(secrets.access_token, createLocalJWKSet((await keystead.get('/.well-known/jwks.json')).body));
  expect((await keystead.userinfo(secrets.access_token)).status).toBe(200);
  expect((await keystead.passwordToken()).status).toBe(200);
  expect((await keystead.passwordToken({ username: 'zoë@example.com' })).body.error_description).toBe(
    'user is blocked',
  );
  expect((await keystead.passwordToken({ username: 'nobody@example.com' })).status).toBe(429);
  expect((await keystead.machineToken({ audience: 'shared-secret' })).status).toBe(200);
  expect(await keystead.introspect('reporter', secrets.revoked_token)).toEqual({ active: false });

  const manager = await managerOf(keystead);
  expect((await manager.get('/users/auth0%7Ceditor/sessions')).sessions).toMatchObject([
    { clients: [{ client_id: 'spa' }, { client_id: 'web' }] },
  ]);
  expect(await manager.get('/users?q=app_metadata.plan:gold')).toMatchObject([{ name: 'Zoë' }]);
  expect(await manager.get('/logs?q=type:fu')).toHaveLength(10);
  const administrator = (
    await keystead.passwordToken({
      username: 'admin@keystead.localhost',
      audience: `${release.issuer}api/v2/`,
      scope: 'read:logs',
    })
  ).body;
  expect(administrator.scope).toBe('read:logs');
  await manager.ok('POST', '/keys/signing/rotate', { force: true });

  const silent = await keystead.get(
    `/authorize?client_id=web&response_type=code&scope=openid&prompt=none&redirect_uri=${CALLBACK}`,
    { cookie: secrets.cookie },
  );
  expect(silent.headers.get('location')).toContain('code=');
  expect((await keystead.refresh('web', secrets.refresh_token)).status).toBe(200);
  expect((await keystead.refresh('spa', secrets.rotated_refresh_token)).status).toBe(200);
  expect((await keystead.refresh('spa', secrets.spent_refresh_token)).status).toBe(400);
});
