import { randomBytes } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { inject } from 'vitest';

async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  return Object.assign(client, { [Symbol.asyncDispose]: () => client.end() });
}

export async function query(url, sql, values = []) {
  await using client = await connect(url);
  return (await client.query(sql, values)).rows;
}

/** The settings for a new, empty database. */
export async function newDatabase() {
  const name = `test_${randomBytes(8).toString('hex')}`;
  const url = new URL(inject('postgresUrl'));
  await query(url.href, `CREATE DATABASE ${name}`);
  // Nothing may depend on the database's time zone.
  await query(url.href, `ALTER DATABASE ${name} SET TimeZone = 'America/New_York'`);
  url.pathname = name;
  return { DATABASE_URL: url.href, ENCRYPTION_KEY: randomBytes(32).toString('base64') };
}

/** Every row of every table, as text. */
export async function dump(url) {
  await using client = await connect(url);
  const tables = await client.query(`SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`);
  const dumped = {};
  for (const { tablename } of tables.rows) {
    const { rows } = await client.query(`SELECT t::text AS row FROM "${tablename}" t ORDER BY 1`);
    dumped[tablename] = rows.map(({ row }) => row);
  }
  return dumped;
}

/** A folder of mode 700 that is removed at the end of the run. */
export function scratchFolder() {
  return mkdtempSync(join(inject('scratch'), 'folder-'));
}

export function scratchFile(content, name = 'tenant.yaml') {
  const path = join(scratchFolder(), name);
  writeFileSync(
    path,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 1),
  );
  return path;
}
