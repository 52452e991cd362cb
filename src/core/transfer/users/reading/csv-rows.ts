import { CsvError, parse } from 'csv-parse';
import { parse as parseWhole } from 'csv-parse/sync';
import { fieldNamed } from '../formats/field-names.ts';
import { countLineBreaks, type Entry, FileFault, MAX_FIELDS, MAX_ROW_LENGTH } from './source.ts';

const DELIMITERS = [',', ';', '\t', '|'];
/** How far down the header may be, under a title, blank rows or Excel's `sep=`. */
const MAX_HEADER_LINE = 20;
const DIALECT = { record_delimiter: '\n', relax_column_count: true, relax_quotes: true, trim: true } as const;

export interface Header {
  line: number;
  delimiter: string;
  columns: string[];
}

function cellsOf(text: string, delimiter: string): string[] {
  try {
    return parseWhole(text, { ...DIALECT, delimiter })[0] ?? [];
  } catch {
    return [];
  }
}

/**
 * The line and delimiter that give the most columns that Keystead knows, among them one that says who a user is.
 * The search ends at the first such line with several columns, since a user below it may be named `mail`.
 */
export function findHeader(head: string): Header | undefined {
  let best: { header: Header; known: number } | undefined;
  for (const [index, text] of head.split('\n', MAX_HEADER_LINE).entries()) {
    for (const delimiter of DELIMITERS) {
      const columns = cellsOf(text, delimiter);
      const fields = columns.flatMap((column) => fieldNamed(column) ?? []);
      const namesUsers = fields.some((field) => ['email', 'username', 'user_id'].includes(field));
      if (namesUsers && fields.length > (best?.known ?? 0))
        best = { header: { line: index + 1, delimiter, columns }, known: fields.length };
    }
    if (best && best.header.columns.filter(Boolean).length > 1) break;
  }
  return best?.header;
}

function checkColumns({ line, columns }: Header): void {
  if (columns.length > MAX_FIELDS) throw new FileFault(`Line ${line} has more than ${MAX_FIELDS} columns.`);
  const meanings = columns.map((column) => fieldNamed(column) ?? column);
  const repeated = meanings.find((meaning, index) => meaning && meanings.indexOf(meaning) !== index);
  if (repeated) throw new FileFault(`Line ${line} has two columns for ${repeated.slice(0, 100)}. Remove one.`);
}

function toEntry(line: number, cells: string[], { columns, delimiter }: Header): Entry {
  // An open quote that a later row happens to close swallows the rows between, and leaves the right number of cells.
  const holdsRows = (cell: string): boolean =>
    cell.includes('\n') && !/^[{[]/.test(cell) && cell.split(delimiter).length >= columns.length;
  if (cells.some(holdsRows))
    return { line, length: 0, unreadable: 'a value runs on over the next rows; close its double quote' };
  // A short row may have lost the cell that blocks its user, and a long one has its values under the wrong names.
  if (cells.length < columns.length || cells.slice(columns.length).some(Boolean)) {
    const hint = cells.length > columns.length ? '; put double quotes around a value that holds the delimiter' : '';
    return { line, length: 0, unreadable: `the row has ${cells.length} cells and the header ${columns.length}${hint}` };
  }
  const value = Object.fromEntries(columns.map((column, index) => [column || `column ${index + 1}`, cells[index]]));
  return { line, length: cells.reduce((sum, cell) => sum + cell.length, 0), value };
}

async function* belowHeader(chunks: AsyncIterable<string>, header: Header): AsyncGenerator<string> {
  let linesLeft = header.line;
  for await (const chunk of chunks) {
    const skipped = chunk.split('\n', linesLeft);
    linesLeft -= Math.min(linesLeft, countLineBreaks(chunk));
    if (linesLeft === 0) yield chunk.slice(skipped.reduce((length, text) => length + text.length + 1, 0));
  }
}

/** Each row as an object of text, by the names in the header. */
export async function* csvRows(chunks: AsyncIterable<string>, header: Header): AsyncGenerator<Entry> {
  checkColumns(header);
  const ready: Entry[] = [];
  let line = header.line + 1;
  // The parser's own limit counts only values, so a row of nothing but delimiters would fill the memory.
  let unfinished = 0;
  // Rows are taken as they are parsed, since a stream that fails drops those that it has buffered.
  const parser = parse({
    ...DIALECT,
    delimiter: header.delimiter,
    on_record(cells: string[]) {
      unfinished = 0;
      const repeatsHeader = header.columns.every((column, index) => column === cells[index]);
      if (cells.some(Boolean) && !repeatsHeader) ready.push(toEntry(line, cells, header));
      line += cells.reduce((lines, cell) => lines + countLineBreaks(cell), 1);
      return null;
    },
  }).on('error', () => {});

  async function* feed(text?: string): AsyncGenerator<Entry> {
    unfinished += text?.length ?? 0;
    const error = await new Promise((done) => (text === undefined ? parser.end(done) : parser.write(text, done)));
    yield* ready.splice(0);
    if (unfinished > MAX_ROW_LENGTH)
      throw new FileFault(
        `The row that starts on line ${line} is longer than ${MAX_ROW_LENGTH} characters, or lacks a double quote.`,
      );
    if (!(error instanceof CsvError)) return;
    throw new FileFault(
      `The row that starts on line ${line} has a double quote that is not closed where it should be.`,
    );
  }
  for await (const text of belowHeader(chunks, header)) yield* feed(text);
  yield* feed();
}
