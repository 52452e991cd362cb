import { createHash, randomUUID } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import pg from 'pg';
import { errorMessage, OperatorError } from '../errors.ts';
import type { Logger } from '../logger.ts';
import { packagePath } from '../package-root.ts';
import { CONNECT_TIMEOUT_MS } from './connect.ts';
import { LOCKS } from './locks.ts';

// The table that the Prisma CLI keeps, so that either it or Keystead can apply the next migration.
const CREATE_HISTORY = `CREATE TABLE IF NOT EXISTS _prisma_migrations (
  id VARCHAR(36) PRIMARY KEY, checksum VARCHAR(64) NOT NULL, finished_at TIMESTAMPTZ,
  migration_name VARCHAR(255) NOT NULL, logs TEXT, rolled_back_at TIMESTAMPTZ,
  started_at TIMESTAMPTZ NOT NULL DEFAULT now(), applied_steps_count INTEGER NOT NULL DEFAULT 0)`;

/** Applies the migrations that are missing, each in its own transaction and under a lock. */
export async function migrate(url: string, log: Logger): Promise<void> {
  const client = await open(url);
  try {
    await checkServer(client);
    const entries = await readdir(packagePath('prisma/migrations'), { withFileTypes: true });
    const names = entries.flatMap((entry) => (entry.isDirectory() ? [entry.name] : [])).sort();
    for (let name = await applyNext(client, names); name; name = await applyNext(client, names)) {
      log.debug({ migration: name }, 'applied a migration');
    }
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(
      `Cannot create or upgrade the tables: ${errorMessage(error)}. Keystead needs a database of its own in which its user may create tables.`,
    );
  } finally {
    await client.end();
  }
}

async function open(url: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT_MS });
  // A lost connection also fails the query in progress, which is where it is reported.
  client.on('error', () => {});
  try {
    await client.connect();
    return client;
  } catch (error) {
    throw new OperatorError(
      `Cannot connect to the database ${client.database} at ${client.host}:${client.port}: ${errorMessage(error)}. Check DATABASE_URL, and that Postgres is running.`,
    );
  }
}

async function checkServer(client: pg.Client): Promise<void> {
  const { rows } = await client.query<{ major: number; encoding: string }>(
    `SELECT current_setting('server_version_num')::int / 10000 AS major, current_setting('server_encoding') AS encoding`,
  );
  for (const { major, encoding } of rows) {
    if (major < 15) throw new OperatorError(`DATABASE_URL names Postgres ${major}. Keystead needs 15 or later.`);
    if (encoding !== 'UTF8') {
      throw new OperatorError(`DATABASE_URL names a database in ${encoding}. Create one with ENCODING 'UTF8'.`);
    }
  }
}

/** A failure leaves the transaction open; closing the connection rolls it back. */
async function applyNext(client: pg.Client, names: string[]): Promise<string | undefined> {
  await client.query(`BEGIN; SELECT pg_advisory_xact_lock(${LOCKS.migrations}); ${CREATE_HISTORY}`);
  const { rows } = await client.query<{ name: string }>(
    'SELECT migration_name AS name FROM _prisma_migrations WHERE finished_at IS NOT NULL',
  );
  const applied = rows.map((row) => row.name);
  const foreign = applied.find((name) => !names.includes(name));
  if (foreign) {
    throw new OperatorError(
      `The database holds the migration ${foreign}, from a newer Keystead or another program. Upgrade Keystead, or give it a database of its own.`,
    );
  }

  const next = names.find((name) => !applied.includes(name));
  if (next) {
    const sql = await readFile(packagePath(`prisma/migrations/${next}/migration.sql`), 'utf8');
    await client.query(sql);
    await client.query(
      `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
       VALUES ($1, $2, $3, clock_timestamp(), 1)`,
      [randomUUID(), createHash('sha256').update(sql).digest('hex'), next],
    );
  }
  await client.query('COMMIT');
  return next;
}
