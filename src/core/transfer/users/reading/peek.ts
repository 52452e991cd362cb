export interface Peeked<Chunk> {
  head: Chunk[];
  /** Every chunk, those of the head too. */
  all: AsyncGenerator<Chunk>;
}

/** Looks at the start of a stream, at least `length` of it if there is so much, without using it up. */
export async function peek<Chunk extends { length: number }>(
  chunks: AsyncIterable<Chunk>,
  length: number,
): Promise<Peeked<Chunk>> {
  const iterator = chunks[Symbol.asyncIterator]();
  const head: Chunk[] = [];
  for (let seen = 0; seen < length; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
    seen += value.length;
  }
  async function* all(): AsyncGenerator<Chunk> {
    try {
      yield* head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}
