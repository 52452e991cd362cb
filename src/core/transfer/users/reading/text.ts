import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { errorCode } from '../../../../platform/errors.ts';
import { peek } from './peek.ts';
import { countLineBreaks, FileFault, type Source } from './source.ts';

const SIGNATURE_BYTES = 32;
const PGP = 'The file is encrypted with PGP. Decrypt it first, with gpg --decrypt.';

/** By how their bytes start, in hex. */
const OTHER_FILES: [RegExp, string][] = [
  [/^504b0304/, 'The file is a ZIP archive or a workbook. Unpack it, or save the sheet as CSV.'],
  [/^d0cf11e0/, 'The file is an Excel workbook. Save the sheet as CSV.'],
  [/^1f8b/, 'The file is gzipped twice. Unpack it once.'],
  [/^(fffe0000|0000feff)/, 'The file is in UTF-32. Save it as UTF-8.'],
  [/^(84..|85....|c1..|c1....)03/, PGP],
  [new RegExp(`^${Buffer.from('-----BEGIN PGP').toString('hex')}`), PGP],
];

const ENCODINGS: [RegExp, string][] = [
  [/^efbbbf/, 'utf-8'],
  [/^(fffe|..00..00)/, 'utf-16le'],
  [/^(feff|00..00)/, 'utf-16be'],
];

async function withSignature(chunks: AsyncIterable<Buffer>): Promise<[string, AsyncIterable<Buffer>]> {
  const { head, all } = await peek(chunks, SIGNATURE_BYTES);
  return [Buffer.concat(head).toString('hex', 0, SIGNATURE_BYTES), all];
}

async function* unpacked(chunks: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<Buffer> {
  const [signature, all] = await withSignature(chunks);
  // A failure reaches the loop below, since pipeline destroys the last stream with it.
  const plain = signature.startsWith('1f8b')
    ? pipeline(Readable.from(all, { objectMode: false }), createGunzip(), () => {})
    : all;
  let bytes = 0;
  try {
    for await (const chunk of plain) {
      bytes += chunk.length;
      if (bytes > maxBytes) throw new FileFault(`The file holds more than ${maxBytes} bytes. Split it.`);
      yield chunk;
    }
  } catch (error) {
    if (!errorCode(error)?.startsWith('Z_')) throw error;
    throw new FileFault('The gzip file is damaged or cut short. Download it again.');
  }
}

/** How many lines of a chunk come before what cannot be decoded. Its first bytes may end a character of the last. */
function linesBeforeFault(chunk: Buffer | undefined, encoding: string): number {
  const text = new TextDecoder(encoding).decode(chunk).replace(/^\uFFFD{1,3}/, '');
  return countLineBreaks(text.slice(0, Math.max(0, text.indexOf('\uFFFD'))).replace(/\r\n?/g, '\n'));
}

/** The file's text, unpacked and decoded, with \n for every kind of line break. A code page is never guessed. */
export async function* textOf(source: Source): AsyncGenerator<string> {
  const [signature, chunks] = await withSignature(unpacked(source.open(), source.maxBytes));
  const [, otherFile] = OTHER_FILES.find(([start]) => start.test(signature)) ?? [];
  if (otherFile) throw new FileFault(otherFile);
  const encoding = ENCODINGS.find(([start]) => start.test(signature))?.[1] ?? source.encoding ?? 'utf-8';
  const decoder = new TextDecoder(encoding, { fatal: true });

  let line = 1;
  let endedInReturn = false;
  function decode(chunk?: Buffer): string {
    let decoded: string;
    try {
      decoded = decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      throw new FileFault(
        `Line ${line + linesBeforeFault(chunk, encoding)} is not ${encoding.toUpperCase()} text. Save the file as ` +
          'UTF-8, or name its encoding on the command line, as in --encoding windows-1252.',
      );
    }
    const text = decoded.slice(endedInReturn && decoded.startsWith('\n') ? 1 : 0).replace(/\r\n?/g, '\n');
    if (decoded) endedInReturn = decoded.endsWith('\r');
    line += countLineBreaks(text);
    return text;
  }
  for await (const chunk of chunks) yield decode(chunk);
  yield decode();
}
