import { type FileHandle, open, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { randomId } from './random.ts';

/** A file of mode 600 that appears under its name whole or not at all. Disposing of it discards an unfinished one. */
export class PrivateFile implements AsyncDisposable {
  private constructor(
    private readonly path: string,
    private readonly draft: string,
    readonly handle: FileHandle,
  ) {}

  static async create(path: string): Promise<PrivateFile> {
    const draft = `${path}.${randomId()}.partial`;
    return new PrivateFile(path, draft, await open(draft, 'wx', 0o600));
  }

  async finish(): Promise<void> {
    await this.handle.sync();
    await renameDurably(this.draft, this.path);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await rm(this.draft, { force: true });
    await this.handle.close();
  }
}

/** Root writes it for the folder's owner, whose server must be able to read it. */
export async function writeSecretFile(path: string, secret: string): Promise<void> {
  await using file = await PrivateFile.create(path);
  await file.handle.writeFile(`${secret}\n`);
  if (process.getuid?.() === 0) {
    const { uid, gid } = await stat(dirname(path));
    await file.handle.chown(uid, gid);
  }
  await file.finish();
}

/** A new name survives a power cut only once its folder is flushed. */
export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await using folder = await open(dirname(to), 'r');
  await folder.sync();
}
