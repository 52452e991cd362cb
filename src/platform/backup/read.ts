import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { z } from 'zod';
import { errorCode, errorMessage, OperatorError } from '../errors.ts';
import { FORMAT_VERSION, type Manifest, manifestSchema, type Seal, sealSchema, versionSchema } from './format.ts';
import { FrameReader, frame, SIGNATURE } from './frames.ts';

/** Reads a backup from front to back: `manifest`, `rows` once for each table, `seal`. It trusts nothing in the file. */
export class BackupReader implements Disposable {
  readonly #digest = createHash('sha256');
  readonly #stream: Readable;
  readonly #frames: FrameReader;

  constructor(private readonly path: string) {
    // A failure of either stream surfaces where the second is read.
    this.#stream = pipeline(createReadStream(path), createGunzip({ chunkSize: 128 * 1024 }), () => {});
    this.#frames = new FrameReader(this.#stream[Symbol.asyncIterator]());
  }

  async manifest(): Promise<Manifest> {
    const signature = await this.#frames.take(SIGNATURE.length).catch((error: unknown) => {
      if (errorMessage(error) !== 'incorrect header check') this.#fail(error);
    });
    if (!signature?.equals(SIGNATURE))
      throw new OperatorError(`${this.path} is not a Keystead backup. Name a file as \`keystead backup\` wrote it.`);

    const payload = await this.#next();
    const { format, release } = this.#parse(versionSchema, payload);
    if (format > FORMAT_VERSION) throw fromNewerRelease(this.path, release);
    return this.#parse(manifestSchema, payload);
  }

  async *rows(): AsyncGenerator<Buffer> {
    for (let payload = await this.#next(); payload.length > 0; payload = await this.#next()) yield payload;
  }

  /** Checks that all that was read is what was written. */
  async seal(): Promise<Seal> {
    const sha256 = this.#digest.copy().digest('hex');
    const seal = this.#parse(sealSchema, await this.#next());
    const rest = await this.#frames.take(1).catch((error: unknown) => this.#fail(error));
    if (seal.sha256 !== sha256 || rest.length > 0) this.#fail(new Error('its checksum does not match'));
    return seal;
  }

  [Symbol.dispose](): void {
    this.#stream.destroy();
  }

  async #next(): Promise<Buffer> {
    const payload = await this.#frames.next().catch((error: unknown) => this.#fail(error));
    this.#digest.update(frame(payload));
    return payload;
  }

  #parse<Value>(schema: z.ZodType<Value>, payload: Buffer): Value {
    try {
      return schema.parse(JSON.parse(payload.toString()));
    } catch {
      // The parsers' own messages quote the text, which may hold a key.
      return this.#fail(new Error('its description of itself is malformed'));
    }
  }

  #fail(error: unknown): never {
    if (errorCode(error)?.startsWith('E')) throw cannotRead(this.path, error);
    throw new OperatorError(
      `${this.path} is cut short or damaged: ${errorMessage(error)}. Copy it again, or use another backup; nothing was changed.`,
    );
  }
}

/** Reads a whole backup, only to see that it is intact. */
export async function inspectBackup(path: string): Promise<{ manifest: Manifest; seal: Seal }> {
  const found = await stat(path).catch((error: unknown) => {
    throw cannotRead(path, error);
  });
  if (!found.isFile()) throw new OperatorError(`${path} is not a file. A backup is read twice, so save it to one.`);
  using reader = new BackupReader(path);
  const manifest = await reader.manifest();
  for (const _table of manifest.tables) for await (const _rows of reader.rows());
  return { manifest, seal: await reader.seal() };
}

export function fromNewerRelease(path: string, release: string): OperatorError {
  return new OperatorError(
    `${path} was made by a newer Keystead than this one (its release is ${release}). Upgrade Keystead, then restore it; nothing was changed.`,
  );
}

function cannotRead(path: string, error: unknown): OperatorError {
  return new OperatorError(`Cannot read ${path}: ${errorMessage(error)}. Check the path and the file's owner.`);
}
