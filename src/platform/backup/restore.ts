import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { wrapDataKey } from '../data-key.ts';
import { type Client, openClient } from '../database/client.ts';
import {
  applyMigration,
  beginSchemaChange,
  checkServer,
  knownMigrations,
  type Migration,
  pendingMigrations,
} from '../database/migrate.ts';
import { readWrappedKey } from '../database/wrapped-key.ts';
import { OperatorError } from '../errors.ts';
import type { DatabaseAccess } from '../storage.ts';
import { TRANSFER_SETTINGS } from './format.ts';
import { refuseOtherConnections } from './other-connections.ts';
import { BackupReader } from './read.ts';
import { quoted, SchemaObjects, type Table } from './schema-objects.ts';
import type { VerifiedBackup } from './verify.ts';

export interface Restored {
  rows: Record<string, number>;
  /** The migrations that were applied after the backup's own. */
  migrated: string[];
  /** Whether the database now opens with another key than the backup does. */
  isRewrapped: boolean;
}

/** Replaces Keystead's tables with the backup's, in one transaction. Only this release's own SQL is run. */
export async function restoreBackup(
  { url, encryptionKeys }: DatabaseAccess,
  backup: VerifiedBackup,
  { force }: { force: boolean },
): Promise<Restored> {
  await using client = await openClient(url);
  await checkServer(client);
  const known = await knownMigrations();
  const earlier = known.slice(0, backup.manifest.migrations.length);
  const later = known.slice(earlier.length);
  try {
    await clear(client, known, force);
    for (const migration of earlier) await applyMigration(client, migration);
    const rows = await load(client, new SchemaObjects(client, earlier), backup);

    // Wrapped under the key that is here, so that no key file is replaced. Where there is none, the backup's is kept.
    const key = await encryptionKeys.currentOr(backup.openedBy);
    await client.query('UPDATE data_keys SET wrapped = $1 WHERE id = 1', [wrapDataKey(backup.dataKey, key)]);
    // A number that no cache has seen, for a server that was cut off from the database and so went unnoticed.
    await client.query('UPDATE revision SET value = greatest(value + 1, $1)', [Date.now()]);
    for (const migration of later) await applyMigration(client, migration);
    await client.query('COMMIT');
    return { rows, migrated: later.map(({ name }) => name), isRewrapped: !key.equals(backup.openedBy) };
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    throw new OperatorError(
      `Postgres refused the restore: ${error.message}. Mend that, or restore into a new, empty database that this user owns; nothing was changed.`,
    );
  }
}

/** Opens the transaction, and in it drops what is there. */
async function clear(client: Client, known: Migration[], force: boolean): Promise<void> {
  await beginSchemaChange(client);
  await client.query(TRANSFER_SETTINGS);
  // This refuses a database that a newer release has migrated: what that one made, this one cannot know to drop.
  const isBlank = (await pendingMigrations(client, known)).length === known.length;
  if (!force && (await readWrappedKey(client))) {
    throw new OperatorError(
      'This database already holds Keystead data. Add --force to replace all of it with the backup; nothing was changed.',
    );
  }
  await refuseOtherConnections(client);
  if (isBlank) return;
  await new SchemaObjects(client, known).dropAll();
  // Again, now that the tables are locked: whoever has read the old data key since is still connected.
  await refuseOtherConnections(client);
}

async function load(client: Client, objects: SchemaObjects, backup: VerifiedBackup): Promise<Restored['rows']> {
  const { path, manifest } = backup;
  const tables = await objects.tables();
  const sequences = manifest.sequences.map(({ name }) => name);
  const ours = outline(tables, await objects.sequences());
  if (!isDeepStrictEqual(outline(manifest.tables, sequences), ours)) {
    throw new OperatorError(
      `The tables in ${path} are not those of the release that made it, as when a column was added by hand. Undo that and back up again; nothing was changed.`,
    );
  }

  const rows: Restored['rows'] = {};
  const allTables = quoted(tables.map(({ name }) => name));
  using reader = new BackupReader(path);
  await reader.manifest();
  await objects.withoutTies(async () => {
    // Migrations put in rows of their own.
    await client.query(`TRUNCATE ${allTables}`);
    for (const { name, columns } of manifest.tables) {
      const copy = client.query(copyFrom(`COPY ${quoted([name])} (${quoted(columns)}) FROM STDIN (FREEZE)`));
      await pipeline(reader.rows(), copy);
      rows[name] = copy.rowCount;
    }
  });
  if ((await reader.seal()).sha256 !== backup.seal.sha256)
    throw new OperatorError(`${path} changed while it was being read. Restore it again; nothing was changed.`);

  for (const { name, value, is_called } of manifest.sequences)
    await client.query('SELECT setval($1, $2, $3)', [quoted([name]), value, is_called]);
  await client.query(`ANALYZE ${allTables}`);
  return rows;
}

function outline(tables: Table[], sequences: string[]): string[] {
  return [...tables.map(({ name, columns }) => `${name}(${columns.toSorted()})`), ...sequences].sort();
}
