/** In characters. Room for both kinds of metadata at their largest, with CSV's doubled quotes. */
export const MAX_ROW_LENGTH = 512 * 1024;
export const MAX_FIELDS = 500;

/** A file of users, wherever it is kept. */
export interface Source {
  open(): AsyncIterable<Buffer>;
  /** False for a pipe. */
  canReopen: boolean;
  /** After unpacking. */
  maxBytes: number;
  maxRows: number;
  /** For a file that is neither UTF-8 nor UTF-16: a label of the WHATWG Encoding Standard. */
  encoding?: string;
}

/** One entry of a file, not yet understood as a user. `length` is that of its text. */
export type Entry = { line: number; length: number } & ({ value: unknown } | { unreadable: string });

/** The file cannot be read beyond this point. The message names the cause and never quotes the file. */
export class FileFault extends Error {
  /** The message may quote the file, and is stored with a job. */
  constructor(message: string) {
    super(message.toWellFormed().replace(/\p{Cc}/gu, '?'));
  }
}

export function tooLong(line: number): Entry {
  return { line, length: 0, unreadable: `the row is longer than ${MAX_ROW_LENGTH} characters` };
}

export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at !== -1; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
