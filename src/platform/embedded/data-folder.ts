import { existsSync } from 'node:fs';
import { chmod, mkdir, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorMessage, OperatorError } from '../errors.ts';
import { writeSecretFile } from '../private-file.ts';
import { randomSecret } from '../random.ts';
import { type Claim, claim, isClaimed, lockFolder, takeTurn } from './folder-lock.ts';

export function clusterPathIn(folder: string): string {
  return join(folder, 'postgres');
}

/** DATA_DIR, which one server and any number of commands may use at once. */
export class DataFolder implements AsyncDisposable {
  readonly clusterPath: string;
  #claim: Claim | undefined;

  private constructor(
    readonly path: string,
    readonly isServer: boolean,
  ) {
    this.clusterPath = clusterPathIn(path);
  }

  /** For a server. A second one is refused. */
  static lock(path: string): Promise<DataFolder> {
    return new DataFolder(path, true).#prepare();
  }

  /** For a command. */
  static visit(path: string): Promise<DataFolder> {
    return new DataFolder(path, false).#prepare();
  }

  async #prepare(): Promise<DataFolder> {
    try {
      await mkdir(this.path, { recursive: true, mode: 0o700 });
      // A folder that holds other things keeps its mode; what Keystead puts in it is private in any case.
      if ((await readdir(this.path)).length === 0) await chmod(this.path, 0o700);
      if (this.isServer) this.#claim = await lockFolder(this.path);
      // Shows now, with this message, that the folder can be written to.
      else await this.inTurn(async () => {});
      return this;
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      throw new OperatorError(
        `Cannot use DATA_DIR ${this.path}: ${errorMessage(error)}. Name a folder that this user owns.`,
      );
    }
  }

  /** Runs `work` while no other process starts or stops Postgres, or changes the key. */
  async inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    await using _turn = await takeTurn(this.path);
    return await work();
  }

  /** Tells other processes that this one needs Postgres. A server's lock has said so already. */
  async enter(): Promise<void> {
    this.#claim ??= await claim(this.path, 'command');
  }

  async leave(): Promise<void> {
    await this.#claim?.[Symbol.asyncDispose]();
  }

  async isUsedByOthers(): Promise<boolean> {
    return (await isClaimed(this.path, 'server', this.#claim)) || isClaimed(this.path, 'command', this.#claim);
  }

  /** It is made only before the database is: afterwards a new one could not open it. */
  async databasePassword(): Promise<string> {
    const file = join(this.path, 'postgres.password');
    if (!existsSync(file)) {
      if (existsSync(this.clusterPath)) throw new OperatorError(`${file} is missing. Restore it from a backup.`);
      await writeSecretFile(file, randomSecret());
    }
    return (await readFile(file, 'utf8')).trim();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.leave();
  }
}
