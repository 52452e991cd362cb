import { parseExactly } from './exact-json.ts';
import { type Entry, MAX_ROW_LENGTH, tooLong } from './source.ts';

export function jsonEntry(line: number, text: string): Entry {
  if (text.length > MAX_ROW_LENGTH) return tooLong(line);
  const parsed = parseExactly(text);
  return 'fault' in parsed
    ? { line, length: 0, unreadable: `the row ${parsed.fault}` }
    : { line, length: text.length, ...parsed };
}

/** NDJSON: one value on each line. */
export async function* jsonLines(chunks: AsyncIterable<string>): AsyncGenerator<Entry> {
  let line = 1;
  let text = '';
  const isBlank = (): boolean => text.length <= MAX_ROW_LENGTH && text.trim() === '';
  for await (const chunk of chunks) {
    for (const [index, piece] of chunk.split('\n').entries()) {
      if (index > 0) {
        // Trimming also takes off the byte-order mark that joining two files leaves in the middle.
        if (!isBlank()) yield text.length > MAX_ROW_LENGTH ? tooLong(line) : jsonEntry(line, text.trim());
        line++;
        text = '';
      }
      if (text.length <= MAX_ROW_LENGTH) text += piece;
    }
  }
  if (!isBlank()) yield jsonEntry(line, text);
}
