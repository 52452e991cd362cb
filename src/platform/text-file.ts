import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { errorMessage, OperatorError } from './errors.ts';

/** Reads a file that a person saved: UTF-8 or UTF-16. Any other encoding would be a guess. */
export async function readTextFile(path: string, maxBytes: number): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: maxBytes })).catch((error: unknown) => {
    throw new OperatorError(`Cannot read ${path}: ${errorMessage(error)}`, { cause: error });
  });
  if (bytes.length > maxBytes) throw new OperatorError(`${path} is larger than the limit of ${maxBytes} bytes.`);

  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  const unreadable = text.search(/[\0\uFFFD]/);
  if (unreadable !== -1) {
    const line = text.slice(0, unreadable).split('\n').length;
    throw new OperatorError(`${path}, line ${line}: this is not UTF-8 text. Save the file as UTF-8.`);
  }
  return text.replace(/\r\n?/g, '\n');
}

/** Without a byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII. */
function encodingOf(bytes: Buffer): string {
  const mark = bytes.subarray(0, 2).toString('hex');
  if (mark === 'fffe' || bytes[1] === 0) return 'utf-16le';
  return mark === 'feff' || bytes[0] === 0 ? 'utf-16be' : 'utf-8';
}
