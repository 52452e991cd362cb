import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { errorMessage, OperatorError } from './errors.ts';

/** Reads a file that a person saved: UTF-8, or UTF-16 with a byte-order mark. Any other encoding would be a guess. */
export async function readTextFile(path: string, maxBytes: number): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: maxBytes })).catch((error: unknown) => {
    throw new OperatorError(`Cannot read ${path}: ${errorMessage(error)}`, { cause: error });
  });
  if (bytes.length > maxBytes) throw new OperatorError(`${path} is larger than the limit of ${maxBytes} bytes.`);

  const mark = bytes.subarray(0, 2).toString('hex');
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  const unreadable = text.search(/[\0\uFFFD]/);
  if (unreadable !== -1) {
    const line = text.slice(0, unreadable).split('\n').length;
    throw new OperatorError(`${path}, line ${line}: this is not UTF-8 text. Save the file as UTF-8.`);
  }
  return text.replace(/\r\n?/g, '\n');
}
