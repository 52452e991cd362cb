import { randomBytes } from 'node:crypto';
import type { Database } from './database/connect.ts';
import { OperatorError } from './errors.ts';
import { KEY_BYTES, Vault } from './vault.ts';

const PURPOSE = 'data key';

/** Opens the vault of this database. Its key is stored wrapped, so that ENCRYPTION_KEY can change without touching data. */
export async function openVault(db: Database, encryptionKey: Buffer): Promise<Vault> {
  const wrapper = new Vault(encryptionKey);
  const candidate = wrapper.seal(PURPOSE, randomBytes(KEY_BYTES).toString('hex'));
  await db.dataKey.createMany({ data: { id: 1, wrapped: candidate }, skipDuplicates: true });
  const { wrapped } = await db.dataKey.findUniqueOrThrow({ where: { id: 1 } });
  try {
    return new Vault(Buffer.from(wrapper.open<string>(PURPOSE, wrapped), 'hex'));
  } catch {
    throw new OperatorError(
      'ENCRYPTION_KEY is not the key that this database was created with. Set the original key; nothing was changed.',
    );
  }
}
