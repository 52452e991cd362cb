import { randomBytes } from 'node:crypto';
import { unwrapDataKey, wrapDataKey } from './data-key.ts';
import type { Queries } from './database/connect.ts';
import type { EncryptionKeys } from './encryption-keys.ts';
import { OperatorError } from './errors.ts';
import { KEY_BYTES } from './vault.ts';

export interface Rotation {
  /** False if the database was under the new key already. */
  rotated: boolean;
  /** Where the key from DATA_DIR that was replaced is kept. */
  retiredFile?: string;
}

/** Runs `rewrap` in a transaction and commits it. Resolves to what `rewrap` does: whether anything changed. */
export type Commit = (rewrap: (tx: Queries) => Promise<boolean>) => Promise<boolean>;

/**
 * Wraps the data key under ENCRYPTION_KEY, or under a new key file. The data key itself stays, so servers that are
 * running notice nothing.
 */
export function rotateEncryptionKey(encryptionKeys: EncryptionKeys, commit: Commit): Promise<Rotation> {
  return encryptionKeys.steadily(async () => {
    const { file } = encryptionKeys;
    const oldKeys = await encryptionKeys.all();
    if (!file) {
      const key = await encryptionKeys.currentOr();
      return { rotated: await commit((tx) => rewrap(tx, oldKeys, key)) };
    }

    // A next key that is there already is used again, since the database may be under it: so at every moment one of
    // the two files opens the database.
    const key = (await file.readNext()) ?? randomBytes(KEY_BYTES);
    await file.writeNext(key);
    await commit((tx) => rewrap(tx, oldKeys, key));
    return { rotated: true, retiredFile: await file.promoteNext() };
  });
}

async function rewrap(tx: Queries, oldKeys: Buffer[], key: Buffer): Promise<boolean> {
  const { wrapped } = await tx.dataKey.findUniqueOrThrow({ where: { id: 1 } });
  const unwrapped = unwrapDataKey(wrapped, [key, ...oldKeys]);
  if (!unwrapped) throw new OperatorError('Someone else has just rotated the key. Use theirs; nothing was changed.');
  if (unwrapped.openedBy === key) return false;
  // The old key is about to be put away, so this commit may not be lost in a power cut.
  await tx.$executeRaw`SET LOCAL synchronous_commit = on`;
  await tx.dataKey.update({ where: { id: 1 }, data: { wrapped: wrapDataKey(unwrapped.dataKey, key) } });
  return true;
}
