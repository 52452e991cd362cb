import { createReadStream } from 'node:fs';
import { lstat, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { type Written, writeBackup } from '../platform/backup/write.ts';
import type { EncryptionKeys } from '../platform/encryption-keys.ts';
import { errorMessage, OperatorError } from '../platform/errors.ts';
import { PrivateFile } from '../platform/private-file.ts';
import { loadEnvironment, parseSettings } from '../platform/settings.ts';
import { answer, JSON_OPTION, type JsonOption, warn } from './output.ts';
import { inSessionAt } from './session.ts';
import { atSite, type Site } from './site.ts';

const GZIP_MARK = '1f8b';

interface BackupOptions extends JsonOption {
  includeKey?: boolean;
  force?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<file>', 'where to write it')
    .option('--include-key', 'put the encryption key in the file, so that it restores with nothing else')
    .option('--force', 'replace a backup that exists')
    .option(...JSON_OPTION)
    .addHelpText('after', '\nThe server may be running. Without --include-key, keep the encryption key too.')
    .action(backup);
}

async function backup(target: string, options: BackupOptions): Promise<void> {
  const { includeKey = false, force = false } = options;
  const file = resolve(target);
  await checkTarget(file, force);

  await atSite(parseSettings(await loadEnvironment()), async (site) => {
    const written = await write(site, file, includeKey);
    const { created_at, rows, leftOut } = written;
    const { size: bytes } = await stat(file);
    if (leftOut.length > 0) warn(`These tables are not Keystead's, and were left out: ${leftOut.join(', ')}.`);
    warn(keyAdvice(site.access.encryptionKeys, written, includeKey));

    const summary = { file, bytes, created_at, includes_key: includeKey };
    answer(options, { ...summary, rows }, [
      `Wrote ${file} (users: ${rows.users}, clients: ${rows.clients}, ${Math.ceil(bytes / 1024)} KiB).`,
    ]);
    if (written.isCurrent) {
      await inSessionAt(site, (session) =>
        session.change(async (change) => change.recordAction('Made a backup', {}, summary)),
      );
    } else {
      warn('The database is from an older release. It was left as it is, so its log does not record this backup.');
    }
  });
}

async function checkTarget(file: string, force: boolean): Promise<void> {
  const existing = await lstat(file).catch(() => undefined);
  if (existing && !existing.isFile()) throw new OperatorError(`${file} is not a plain file. Name a file to write.`);
  if (existing && !force)
    throw new OperatorError(`${file} already exists. Name another, or add --force to replace it.`);
  // A slip of the shell's completion could otherwise replace the only copy of the encryption key.
  if (existing?.size && (await buffer(createReadStream(file, { end: 1 }))).toString('hex') !== GZIP_MARK)
    throw new OperatorError(`${file} is not a backup, and --force replaces nothing else. Name another file.`);
}

async function write({ access, cleanup }: Site, path: string, includeKey: boolean): Promise<Written> {
  try {
    const file = cleanup.use(await PrivateFile.create(path));
    const written = await writeBackup(access, file, { includeKey });
    await file.finish();
    return written;
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(
      `Could not write ${path}: ${errorMessage(error)}. Check that its folder exists and has room, and that Postgres is running; no backup was made.`,
    );
  }
}

function keyAdvice(encryptionKeys: EncryptionKeys, { needsPreviousKey }: Written, includeKey: boolean): string {
  if (includeKey)
    return 'The backup holds the encryption key: whoever reads it can sign tokens. Guard it like a password.';
  const key = needsPreviousKey ? 'the key in PREVIOUS_ENCRYPTION_KEY' : encryptionKeys.name;
  return `The backup cannot be restored without ${key}, which is not in it. Keep a copy of that key off this machine and apart from the backup, or back up with --include-key.`;
}
