import { resolve } from 'node:path';
import type { Command } from 'commander';
import { restoreBackup } from '../platform/backup/restore.ts';
import { verifyBackup } from '../platform/backup/verify.ts';
import { EncryptionKeys } from '../platform/encryption-keys.ts';
import { OperatorError } from '../platform/errors.ts';
import { loadEnvironment, parseSettings } from '../platform/settings.ts';
import { readTextFile } from '../platform/text-file.ts';
import { parseKey } from '../platform/vault.ts';
import { answer, JSON_OPTION, type JsonOption, warn } from './output.ts';
import { atSite } from './site.ts';

const MAX_KEY_FILE_BYTES = 1024;

interface RestoreOptions extends JsonOption {
  keyFile?: string;
  force?: boolean;
  check?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<file>', 'a file that `keystead backup` wrote')
    .option('--key-file <file>', 'holds the key that the backup was made under, such as a copy of encryption.key')
    .option('--force', 'replace the data that the database holds')
    .option('--check', 'only check that the file is whole and that the key opens it')
    .option(...JSON_OPTION)
    .addHelpText('after', '\nStop every server first. If the restore fails, the database stays as it was.')
    .action(restore);
}

async function restore(source: string, options: RestoreOptions): Promise<void> {
  const { keyFile, force = false, check } = options;
  const file = resolve(source);
  const settings = parseSettings(await loadEnvironment());
  const keys = [...(await new EncryptionKeys(settings).all()), ...(keyFile ? [await readKeyFile(keyFile)] : [])];
  const backup = await verifyBackup(file, keys);
  const { created_at, release } = backup.manifest;
  const summary = { file, created_at, release };
  if (check) return answer(options, summary, [`The backup of ${created_at} is whole, and its key is at hand.`]);

  await atSite(
    settings,
    async (site) => {
      const { rows, migrated, isRewrapped } = await restoreBackup(site.access, backup, { force });
      if (isRewrapped)
        warn(
          `The database now opens with ${site.access.encryptionKeys.name}, not with the backup's key. Keep a copy of both.`,
        );
      // Said first: it has happened, whatever becomes of the event.
      answer(options, { ...summary, migrated, rows }, [
        `Restored the backup of ${created_at} (users: ${rows.users}, clients: ${rows.clients}).`,
        ...(migrated.length > 0 ? ['It was made by an older release, and has been upgraded.'] : []),
      ]);
      // Loaded only now, so that a refusal is quick.
      const { inSessionAt } = await import('./session.ts');
      await inSessionAt(site, (session) =>
        session.change(async (change) => change.recordAction('Restored a backup', {}, summary)),
      );
    },
    { creates: true },
  );
}

async function readKeyFile(path: string): Promise<Buffer> {
  const key = parseKey((await readTextFile(path, MAX_KEY_FILE_BYTES)).trim());
  if (!key) throw new OperatorError(`${path} is not a key. Name a file that holds only 32 bytes in base64 or hex.`);
  return key;
}
