import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chmod, mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorMessage, OperatorError } from '../errors.ts';
import { randomSecret } from '../random.ts';
import { KEY_BYTES, parseKey } from '../vault.ts';
import { lockFolder } from './folder-lock.ts';

/** DATA_DIR, held by this process alone. */
export class DataFolder implements AsyncDisposable {
  readonly clusterPath: string;

  private constructor(
    readonly path: string,
    private readonly held: AsyncDisposable,
  ) {
    this.clusterPath = join(path, 'postgres');
  }

  static async lock(path: string): Promise<DataFolder> {
    try {
      await mkdir(path, { recursive: true, mode: 0o700 });
      // A folder that holds other things keeps its mode; what Keystead puts in it is private in any case.
      if ((await readdir(path)).length === 0) await chmod(path, 0o700);
      return new DataFolder(path, await lockFolder(path));
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      throw new OperatorError(
        `Cannot use DATA_DIR ${path}: ${errorMessage(error)}. Name a folder that this user owns.`,
      );
    }
  }

  async encryptionKey(): Promise<Buffer> {
    const mend = 'Restore it from a backup, or set ENCRYPTION_KEY to the key that the database was created with.';
    const key = parseKey(await this.#secret('encryption.key', () => randomBytes(KEY_BYTES).toString('base64'), mend));
    if (!key) throw new OperatorError(`${join(this.path, 'encryption.key')} is damaged. ${mend}`);
    return key;
  }

  databasePassword(): Promise<string> {
    return this.#secret('postgres.password', randomSecret, 'Restore it from a backup.');
  }

  /** A secret is made only before the database is: afterwards a new one could not open it. */
  async #secret(name: string, generate: () => string, mend: string): Promise<string> {
    const file = join(this.path, name);
    if (!existsSync(file)) {
      if (existsSync(this.clusterPath)) throw new OperatorError(`${file} is missing. ${mend}`);
      await writeFile(`${file}.new`, `${generate()}\n`, { mode: 0o600, flush: true });
      await rename(`${file}.new`, file);
    }
    return (await readFile(file, 'utf8')).trim();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.held[Symbol.asyncDispose]();
  }
}
