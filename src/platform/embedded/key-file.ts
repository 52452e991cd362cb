import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode, errorMessage, OperatorError } from '../errors.ts';
import { renameDurably, writeSecretFile } from '../private-file.ts';
import { parseKey } from '../vault.ts';

export const KEY_FILE_MEND = 'Put your copy of it back, or set ENCRYPTION_KEY to the key that it held.';

/** The key that Keystead keeps in DATA_DIR when ENCRYPTION_KEY is not set. */
export class KeyFile {
  readonly path: string;
  /** Holds the new key during a rotation, from before the database needs it until the old one is replaced. */
  readonly #nextPath: string;

  constructor(folder: string) {
    this.path = join(folder, 'encryption.key');
    this.#nextPath = `${this.path}.next`;
  }

  read(): Promise<Buffer | undefined> {
    return readKey(this.path);
  }

  readNext(): Promise<Buffer | undefined> {
    return readKey(this.#nextPath);
  }

  write(key: Buffer): Promise<void> {
    return writeSecretFile(this.path, key.toString('base64'));
  }

  writeNext(key: Buffer): Promise<void> {
    return writeSecretFile(this.#nextPath, key.toString('base64'));
  }

  /** Makes the next key the current one. The old one is kept, since older backups need it; this returns where. */
  async promoteNext(): Promise<string | undefined> {
    const old = await this.read();
    const retiredPath = `${this.path}.retired-${new Date().toISOString().replace(/[-:.]/g, '')}`;
    if (old) await writeSecretFile(retiredPath, old.toString('base64'));
    await renameDurably(this.#nextPath, this.path);
    return old && retiredPath;
  }
}

async function readKey(path: string): Promise<Buffer | undefined> {
  const text = await readFile(path, 'utf8').catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw new OperatorError(`Cannot read ${path}: ${errorMessage(error)}. Run Keystead as the user who owns it.`);
  });
  if (text === undefined) return undefined;
  const key = parseKey(text.trim());
  if (!key) throw new OperatorError(`${path} is damaged. ${KEY_FILE_MEND}`);
  return key;
}
