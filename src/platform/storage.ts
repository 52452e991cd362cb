import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import type { Pool } from 'pg';
import { wrapDataKey } from './data-key.ts';
import { openClient } from './database/client.ts';
import { connect, type Database, openPool } from './database/connect.ts';
import { migrate } from './database/migrate.ts';
import { readWrappedKey } from './database/wrapped-key.ts';
import { EmbeddedCluster } from './embedded/cluster.ts';
import { clusterPathIn, DataFolder } from './embedded/data-folder.ts';
import { EncryptionKeys } from './encryption-keys.ts';
import { OperatorError } from './errors.ts';
import type { Logger } from './logger.ts';
import type { Settings } from './settings.ts';
import { KEY_BYTES, Vault } from './vault.ts';

export interface Storage {
  db: Database;
  vault: Vault;
}

/** A Postgres that is running, with its tables untouched, and the keys that may open its data. */
export interface DatabaseAccess {
  url: string;
  encryptionKeys: EncryptionKeys;
}

export type DatabaseUser = 'server' | 'command' | 'creating command';

/** Finds the database, embedded or external. Whatever must be closed is added to `cleanup`. */
export async function reachDatabase(
  settings: Settings,
  log: Logger,
  cleanup: AsyncDisposableStack,
  user: DatabaseUser,
): Promise<DatabaseAccess> {
  const { DATABASE_URL, DATA_DIR } = settings;
  let access: DatabaseAccess;
  if (DATABASE_URL) {
    access = { url: DATABASE_URL, encryptionKeys: new EncryptionKeys(settings) };
  } else {
    if (user === 'command' && isAbsent(clusterPathIn(DATA_DIR))) throw noDatabase(settings);
    const folder = cleanup.use(await (user === 'server' ? DataFolder.lock(DATA_DIR) : DataFolder.visit(DATA_DIR)));
    const { url } = cleanup.use(await EmbeddedCluster.start(folder, log));
    access = { url, encryptionKeys: new EncryptionKeys(settings, folder) };
  }

  if (user === 'command') {
    await using client = await openClient(access.url);
    if (!(await readWrappedKey(client))) throw noDatabase(settings);
  }
  return access;
}

/** A folder that this user may not look into is another fault, with another mend. */
function isAbsent(path: string): boolean {
  try {
    return !statSync(path, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}

function noDatabase({ DATABASE_URL, DATA_DIR }: Settings): OperatorError {
  return new OperatorError(
    DATABASE_URL
      ? 'The database that DATABASE_URL names holds no Keystead data. Check DATABASE_URL, or run `keystead start` first.'
      : `There is no Keystead database in ${DATA_DIR}. Give this command the server's DATA_DIR or DATABASE_URL, or run \`keystead start\` first.`,
  );
}

/** Opens the database at the newest schema. */
export async function openStorage(
  { url, encryptionKeys }: DatabaseAccess,
  log: Logger,
  cleanup: AsyncDisposableStack,
): Promise<Storage & { pool: Pool }> {
  await using client = await openClient(url);
  // Before any migration, so that a wrong key changes nothing.
  await encryptionKeys.unlock(client);
  await migrate(url, log);
  const pool = openPool(url);
  const db = connect(pool, log);
  cleanup.defer(() => db.$disconnect());

  if ((await db.dataKey.count()) === 0) {
    // Of replicas that start together, one wins.
    const wrapped = wrapDataKey(randomBytes(KEY_BYTES), await encryptionKeys.currentOr());
    await db.dataKey.createMany({ data: { id: 1, wrapped }, skipDuplicates: true });
  }
  const unwrapped = await encryptionKeys.unlock(client);
  if (!unwrapped) throw new Error('The data key is gone');
  await encryptionKeys.settle(unwrapped);
  return { db, pool, vault: new Vault(unwrapped.dataKey) };
}
