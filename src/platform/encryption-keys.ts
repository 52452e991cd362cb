import { randomBytes } from 'node:crypto';
import { type Unwrapped, unwrapDataKey } from './data-key.ts';
import type { Client } from './database/client.ts';
import { readWrappedKey } from './database/wrapped-key.ts';
import type { DataFolder } from './embedded/data-folder.ts';
import { KEY_FILE_MEND, KeyFile } from './embedded/key-file.ts';
import { OperatorError } from './errors.ts';
import type { Settings } from './settings.ts';
import { KEY_BYTES } from './vault.ts';

const KEY_REQUIRED =
  'ENCRYPTION_KEY is required with DATABASE_URL. Make one with `openssl rand -base64 32` and keep a safe copy.';

type KeySettings = Pick<Settings, 'DATABASE_URL' | 'DATA_DIR' | 'ENCRYPTION_KEY' | 'PREVIOUS_ENCRYPTION_KEY'>;

/** The encryption keys that the settings lead to. */
export class EncryptionKeys {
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
  currentOr(fresh: Buffer = randomBytes(KEY_BYTES)): Promise<Buffer> {
    return this.steadily(async () => {
      const key = await this.current();
      if (!key) await this.file?.write(fresh);
      return key ?? fresh;
    });
  }

  /** Every key that a data key may be wrapped under. The next one is read first, since it may become the current. */
  async all(): Promise<Buffer[]> {
    const keys = [await this.file?.readNext(), await this.current(), this.settings.PREVIOUS_ENCRYPTION_KEY];
    return keys.filter((key) => key !== undefined);
  }

  /** Whether this is PREVIOUS_ENCRYPTION_KEY, and not the current key too. */
  async isPrevious(key: Buffer): Promise<boolean> {
    return Boolean(this.settings.PREVIOUS_ENCRYPTION_KEY?.equals(key)) && !(await this.current())?.equals(key);
  }

  /** Opens the database's data key, or says which key is wrong. Undefined if the database has none yet. */
  async unlock(client: Client): Promise<Unwrapped | undefined> {
    // A rotation may overtake this, so the keys from before and from after are both tried.
    const before = await this.all();
    const wrapped = await readWrappedKey(client);
    if (!wrapped) return undefined;
    const unwrapped = unwrapDataKey(wrapped, [...before, ...(await this.all())]);
    if (unwrapped) return unwrapped;
    if (!(await this.current())) throw new OperatorError(`${this.name} is missing. ${KEY_FILE_MEND}`);
    throw new OperatorError(
      `${this.name} is not the key that opens this database. Use the one that it was created with or last rotated to; nothing was changed.`,
    );
  }

  /** Finishes a rotation of the key file that was cut short after its commit. */
  async settle({ openedBy }: Unwrapped): Promise<void> {
    await this.steadily(async () => {
      if ((await this.file?.readNext())?.equals(openedBy)) await this.file?.promoteNext();
    });
  }
}
