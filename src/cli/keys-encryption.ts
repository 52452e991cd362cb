import type { Command } from 'commander';
import { OperatorError } from '../platform/errors.ts';
import { type Commit, type Rotation, rotateEncryptionKey } from '../platform/key-rotation.ts';
import { loadEnvironment, parseSettings } from '../platform/settings.ts';
import { answer, JSON_OPTION, type JsonOption } from './output.ts';
import { inSessionAt, type Session } from './session.ts';
import { atSite } from './site.ts';

const HELP = `
With the key that Keystead generated into DATA_DIR, this makes a new one. With ENCRYPTION_KEY:
  1. Give every server the new key as ENCRYPTION_KEY and the old one as PREVIOUS_ENCRYPTION_KEY.
  2. Run this command with the same settings.
  3. Remove PREVIOUS_ENCRYPTION_KEY.
Servers may keep running. Backups made before still need the old key.`;

/** `keystead keys rotate-encryption`. */
export function define(command: Command): void {
  command
    .description('put the database under a new encryption key')
    .option(...JSON_OPTION)
    .addHelpText('after', HELP)
    .action(rotate);
}

async function rotate(options: JsonOption): Promise<void> {
  const settings = parseSettings(await loadEnvironment());
  const { ENCRYPTION_KEY, PREVIOUS_ENCRYPTION_KEY } = settings;
  if (ENCRYPTION_KEY && (PREVIOUS_ENCRYPTION_KEY ?? ENCRYPTION_KEY).equals(ENCRYPTION_KEY)) {
    throw new OperatorError(
      'There is no new key to rotate to. Set PREVIOUS_ENCRYPTION_KEY to the old key, and ENCRYPTION_KEY to a new one from `openssl rand -base64 32`.',
    );
  }

  await atSite(settings, async (site) => {
    const { encryptionKeys } = site.access;
    const rotation = await inSessionAt(site, (session) => rotateEncryptionKey(encryptionKeys, audited(session)));
    const { rotated, retiredFile = null } = rotation;
    const data = { rotated, key_file: encryptionKeys.file?.path ?? null, retired_key_file: retiredFile };
    answer(options, data, advice(rotation, encryptionKeys.file?.path));
  });
}

function audited(session: Session): Commit {
  return (rewrap) =>
    session.change(async (change) => {
      const changed = await rewrap(change.tx);
      if (changed) change.recordAction('Rotated the encryption key');
      return changed;
    });
}

function advice({ rotated, retiredFile }: Rotation, keyFile: string | undefined): string[] {
  if (!keyFile) {
    return [
      `The database ${rotated ? 'now' : 'already'} opens with ENCRYPTION_KEY alone. Remove PREVIOUS_ENCRYPTION_KEY from the settings.`,
      'Keep the old key for as long as you keep the backups made under it.',
    ];
  }
  return [
    `The database now opens with the new key in ${keyFile}. Keep a copy of it off this machine.`,
    ...(retiredFile ? [`Backups made before now need the old key. Move it from ${retiredFile} to a safe place.`] : []),
  ];
}
