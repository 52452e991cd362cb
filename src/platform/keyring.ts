import { randomBytes } from 'node:crypto';
import { type Unwrapped, unwrapDataKey } from './data-key.ts';
import type { DataFolder } from './embedded/data-folder.ts';
import { KEY_FILE_MEND, KeyFile } from './embedded/key-file.ts';
import { OperatorError } from './errors.ts';
import type { Settings } from './settings.ts';
import { KEY_BYTES } from './vault.ts';

const KEY_REQUIRED =
  'ENCRYPTION_KEY is required with DATABASE_URL. Make one with `openssl rand -base64 32` and keep a safe copy.';

type KeySettings = Pick<Settings, 'DATABASE_URL' | 'DATA_DIR' | 'ENCRYPTION_KEY' | 'PREVIOUS_ENCRYPTION_KEY'>;

/** The encryption keys that the settings lead to. */
export class Keyring {
  /** Only if ENCRYPTION_KEY is not set. */
  readonly file: KeyFile | undefined;

  constructor(
    private readonly settings: KeySettings,
    private readonly folder?: DataFolder,
  ) {
    if (settings.DATABASE_URL && !settings.ENCRYPTION_KEY) throw new OperatorError(KEY_REQUIRED);
    this.file = settings.ENCRYPTION_KEY ? undefined : new KeyFile(settings.DATA_DIR);
  }

  /** What to call the current key in a message. */
  get name(): string {
    return this.file?.path ?? 'ENCRYPTION_KEY';
  }

  /** Runs `work` while no other process changes the key file. */
  steadily<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.file && this.folder ? this.folder.inTurn(work) : work();
  }

  async current(): Promise<Buffer | undefined> {
    return this.settings.ENCRYPTION_KEY ?? (await this.file?.read());
  }

  /** The key under which to wrap a data key. If there is none yet, `fresh` becomes it. */
  async currentOr(fresh: Buffer = randomBytes(KEY_BYTES)): Promise<Buffer> {
    const key = await this.current();
    if (!key) await this.file?.write(fresh);
    return key ?? fresh;
  }

  /** Every key that may be the one that a data key is wrapped under. */
  async all(): Promise<Buffer[]> {
    const keys = [await this.current(), await this.file?.readNext(), this.settings.PREVIOUS_ENCRYPTION_KEY];
    return keys.filter((key) => key !== undefined);
  }

  /** Opens the database's data key, or says which key is wrong. */
  async unwrap(wrapped: string): Promise<Unwrapped> {
    const unwrapped = unwrapDataKey(wrapped, await this.all());
    if (unwrapped) return unwrapped;
    if (!(await this.current())) throw new OperatorError(`${this.name} is missing. ${KEY_FILE_MEND}`);
    throw new OperatorError(
      `${this.name} is not the key that opens this database. Set the one that it was created with or last rotated to; nothing was changed.`,
    );
  }
}
