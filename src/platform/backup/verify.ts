import { type Unwrapped, unwrapDataKey } from '../data-key.ts';
import { knownMigrations } from '../database/migrate.ts';
import { OperatorError } from '../errors.ts';
import { parseKey, Vault } from '../vault.ts';
import { type Manifest, SEAL_PURPOSE, type Seal } from './format.ts';
import { fromNewerRelease, inspectBackup } from './read.ts';

/** A backup that is whole, that this release can restore, and whose key is at hand. */
export interface VerifiedBackup extends Unwrapped {
  path: string;
  manifest: Manifest;
  seal: Seal;
}

/** Needs no database, so that a bad file is refused before one is touched or made. */
export async function verifyBackup(path: string, keys: Buffer[]): Promise<VerifiedBackup> {
  const { manifest, seal } = await inspectBackup(path);
  const known = await knownMigrations();
  if (manifest.migrations.some((name, index) => name !== known[index]?.name))
    throw fromNewerRelease(path, manifest.release);

  const included = parseKey(manifest.encryption_key ?? '');
  const unwrapped = unwrapDataKey(manifest.wrapped_data_key, included ? [...keys, included] : keys);
  if (!unwrapped) {
    const cause = keys.length > 0 ? 'was made under another encryption key' : 'does not hold its encryption key';
    throw new OperatorError(
      `${path} ${cause}. Give the key that the server had on ${manifest.created_at.slice(0, 10)}, as ENCRYPTION_KEY or with --key-file (your copy of encryption.key); nothing was changed.`,
    );
  }
  if (!new Vault(unwrapped.dataKey).matches(SEAL_PURPOSE, seal.sha256, seal.mac))
    throw new OperatorError(`${path} was altered after it was made. Use another backup; nothing was changed.`);
  return { path, manifest, seal, ...unwrapped };
}
