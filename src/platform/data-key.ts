import { Vault } from './vault.ts';

// The data key is stored wrapped, so that ENCRYPTION_KEY can change without touching data.
const PURPOSE = 'data key';

export interface Unwrapped {
  dataKey: Buffer;
  /** The encryption key that opened it. */
  openedBy: Buffer;
}

export function wrapDataKey(dataKey: Buffer, encryptionKey: Buffer): string {
  return new Vault(encryptionKey).seal(PURPOSE, dataKey.toString('hex'));
}

/** Undefined if none of the keys opens it. */
export function unwrapDataKey(wrapped: string, encryptionKeys: Buffer[]): Unwrapped | undefined {
  for (const openedBy of encryptionKeys) {
    try {
      return { dataKey: Buffer.from(new Vault(openedBy).open<string>(PURPOSE, wrapped), 'hex'), openedBy };
    } catch {
      // Not this key.
    }
  }
  return undefined;
}
