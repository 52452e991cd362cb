import { openVault } from './data-key.ts';
import { connect, type Database } from './database/connect.ts';
import { migrate } from './database/migrate.ts';
import { EmbeddedCluster } from './embedded/cluster.ts';
import { DataFolder } from './embedded/data-folder.ts';
import { OperatorError } from './errors.ts';
import type { Logger } from './logger.ts';
import type { Settings } from './settings.ts';
import type { Vault } from './vault.ts';

export interface Storage {
  db: Database;
  vault: Vault;
}

/** Opens the database, embedded or external, at the newest schema. Whatever must be closed is added to `cleanup`. */
export async function openStorage(settings: Settings, log: Logger, cleanup: AsyncDisposableStack): Promise<Storage> {
  let { DATABASE_URL: url, ENCRYPTION_KEY: key } = settings;
  if (!url) {
    const folder = cleanup.use(await DataFolder.lock(settings.DATA_DIR));
    key ??= await folder.encryptionKey();
    url = cleanup.use(await EmbeddedCluster.start(folder, log)).url;
  }
  if (!key) {
    throw new OperatorError(
      'ENCRYPTION_KEY is required with DATABASE_URL. Make one with `openssl rand -base64 32` and keep a safe copy.',
    );
  }

  await migrate(url, log);
  const db = connect(url, log);
  cleanup.defer(() => db.$disconnect());
  return { db, vault: await openVault(db, key) };
}
