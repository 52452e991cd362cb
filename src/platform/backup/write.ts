import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { to as copyTo } from 'pg-copy-streams';
import { wrapDataKey } from '../data-key.ts';
import { type Client, openClient } from '../database/client.ts';
import { knownMigrations, pendingMigrations } from '../database/migrate.ts';
import { OperatorError } from '../errors.ts';
import { release } from '../package-root.ts';
import type { PrivateFile } from '../private-file.ts';
import type { DatabaseAccess } from '../storage.ts';
import { Vault } from '../vault.ts';
import { FORMAT_VERSION, type Manifest, SEAL_PURPOSE, type Seal, TRANSFER_SETTINGS } from './format.ts';
import { frame, framesOf, SIGNATURE } from './frames.ts';
import { quoted, SchemaObjects } from './schema-objects.ts';

export interface Written {
  created_at: string;
  rows: Record<string, number>;
  /** Tables that are not Keystead's. */
  leftOut: string[];
  /** Whether the database is at this release's schema. It is backed up as it is, and not migrated. */
  isCurrent: boolean;
  /** Whether the key that opens the database, and so the backup, is PREVIOUS_ENCRYPTION_KEY. */
  needsPreviousKey: boolean;
}

/** Writes one snapshot of the database, without holding up those who write to it. The caller finishes the file. */
export async function writeBackup(
  { url, encryptionKeys }: DatabaseAccess,
  file: PrivateFile,
  { includeKey }: { includeKey: boolean },
): Promise<Written> {
  await using client = await openClient(url);
  const known = await knownMigrations();
  const objects = new SchemaObjects(client, known);
  const pending = await pendingMigrations(client, known);
  const tables = await objects.tables();

  // Locked before the snapshot is taken: a table that a migration rewrote afterwards would look empty in it.
  await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${TRANSFER_SETTINGS};
    LOCK ${quoted(tables.map(({ name }) => name))} IN ACCESS SHARE MODE`);
  const unwrapped = await encryptionKeys.unlock(client);
  if (!unwrapped || (await pendingMigrations(client, known)).length !== pending.length)
    throw new OperatorError('The database was upgraded just as the backup began. Run the command again.');

  const { dataKey, openedBy } = unwrapped;
  const manifest: Manifest = {
    format: FORMAT_VERSION,
    release: release(),
    created_at: new Date().toISOString(),
    migrations: known.filter((migration) => !pending.includes(migration)).map(({ name }) => name),
    wrapped_data_key: wrapDataKey(dataKey, openedBy),
    encryption_key: includeKey ? openedBy.toString('base64') : undefined,
    tables,
    sequences: await readSequences(client, await objects.sequences()),
  };
  const rows: Written['rows'] = {};
  await pipeline(
    sealed(contents(client, manifest, rows), new Vault(dataKey)),
    createGzip({ level: 3, chunkSize: 256 * 1024 }),
    async (compressed: AsyncIterable<Buffer>) => {
      for await (const chunk of compressed) await file.handle.appendFile(chunk);
    },
  );
  return {
    created_at: manifest.created_at,
    rows,
    leftOut: await objects.foreignTables(),
    isCurrent: pending.length === 0,
    needsPreviousKey: await encryptionKeys.isPrevious(openedBy),
  };
}

/** Sequences stand outside the snapshot. Read after it, they are at least as far as any row in it. */
async function readSequences(client: Client, names: string[]): Promise<Manifest['sequences']> {
  const sequences: Manifest['sequences'] = [];
  for (const name of names) {
    const sql = `SELECT $1::text AS name, last_value::text AS value, is_called FROM ${quoted([name])}`;
    sequences.push(...(await client.query<Manifest['sequences'][number]>(sql, [name])).rows);
  }
  return sequences;
}

async function* contents(client: Client, manifest: Manifest, rows: Written['rows']): AsyncGenerator<Buffer> {
  yield frame(Buffer.from(JSON.stringify(manifest)));
  for (const { name, columns } of manifest.tables) {
    const copy = client.query(copyTo(`COPY ${quoted([name])} (${quoted(columns)}) TO STDOUT`));
    yield* framesOf(copy);
    rows[name] = copy.rowCount;
  }
}

async function* sealed(frames: AsyncIterable<Buffer>, vault: Vault): AsyncGenerator<Buffer> {
  const digest = createHash('sha256');
  yield SIGNATURE;
  for await (const bytes of frames) {
    digest.update(bytes);
    yield bytes;
  }
  const sha256 = digest.digest('hex');
  yield frame(Buffer.from(JSON.stringify({ sha256, mac: vault.hash(SEAL_PURPOSE, sha256) } satisfies Seal)));
}
