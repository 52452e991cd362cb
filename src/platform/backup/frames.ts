// Inside its gzip, a backup is a signature and then frames: each a 32-bit length and that many bytes.
export const SIGNATURE = Buffer.from('keystead backup\n');
const LENGTH_BYTES = 4;
/** Bounds what a reader must hold, whatever the file says. */
const MAX_FRAME_BYTES = 1024 * 1024;

export function frame(payload: Buffer): Buffer {
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32BE(payload.length);
  return Buffer.concat([length, payload]);
}

/** A stream of any length as frames, closed by an empty one. */
export async function* framesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; start += MAX_FRAME_BYTES)
      yield frame(chunk.subarray(start, start + MAX_FRAME_BYTES));
  }
  yield frame(Buffer.alloc(0));
}

export class FrameReader {
  #unread: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  /** Returns fewer bytes only at the end. */
  async take(count: number): Promise<Buffer> {
    while (this.#unread.length < count) {
      const { done, value } = await this.chunks.next();
      if (done) break;
      this.#unread = Buffer.concat([this.#unread, value]);
    }
    const taken = this.#unread.subarray(0, count);
    this.#unread = this.#unread.subarray(count);
    return taken;
  }

  async next(): Promise<Buffer> {
    const length = (await this.#exactly(LENGTH_BYTES)).readUInt32BE();
    if (length > MAX_FRAME_BYTES) throw new Error('a part of it is too long');
    return this.#exactly(length);
  }

  async #exactly(count: number): Promise<Buffer> {
    const bytes = await this.take(count);
    if (bytes.length < count) throw new Error('it ends too soon');
    return bytes;
  }
}
