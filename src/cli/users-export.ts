import { stat, writeFile as writeToHandle } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { type Command, Option } from 'commander';
import { validate } from '../core/directory/faults.ts';
import { exportUsers, recordExport } from '../core/transfer/users/export.ts';
import { exportSchema } from '../core/transfer/users/export-fields.ts';
import type { Note } from '../core/transfer/users/report.ts';
import { errorCode, errorMessage, OperatorError } from '../platform/errors.ts';
import { PrivateFile } from '../platform/private-file.ts';
import { answer, type JsonOption, warn } from './output.ts';
import { Progress } from './progress.ts';
import { inSession } from './session.ts';

interface Options extends JsonOption {
  output?: string;
  format?: string;
  fields?: string;
  includeHashes?: boolean;
}

export function define(command: Command): void {
  command
    .description('write every user in a form that `users import` reads')
    .option('-o, --output <file>', 'instead of standard output; only you can read it, and a name in .gz is gzipped')
    .addOption(
      new Option(
        '--format <format>',
        'by default csv for a file named .csv, and otherwise one JSON object a line',
      ).choices(['ndjson', 'json', 'csv']),
    )
    .option('--fields <names>', 'only these, separated by commas, such as email,user_metadata.plan')
    .option('--include-hashes', 'add the password hashes and, except in CSV, the second factors')
    .option('--json', 'with --output, print the result as JSON')
    .action(run);
}

async function run({ output, format, fields, includeHashes, json }: Options): Promise<void> {
  const isCsv = format ? format === 'csv' : /\.csv(\.gz)?$/i.test(output ?? '');
  const options = validate(exportSchema, {
    format: isCsv ? 'csv' : 'json',
    fields: fields?.split(',').map((name) => ({ name: name.trim() })),
    include_hashes: includeHashes,
  });

  let count = 0;
  let notes: Note[] = [];
  await inSession(async (session) => {
    await session.change(async (change) => recordExport(change, options, output ?? 'standard output'));
    using progress = output ? new Progress() : undefined;
    async function* text(): AsyncGenerator<string> {
      for await (const page of exportUsers(session, options)) {
        yield page.text;
        count += page.users;
        notes = page.notes;
        progress?.show(`${count} users`);
      }
    }
    await (output ? writeFile(output, text()) : writeStandardOutput(text()));
  });
  for (const { message, rows } of notes) warn(`${message} (${rows} ${rows === 1 ? 'user' : 'users'})`);
  if (output) answer({ json }, { file: output, users: count, notes }, [`Wrote ${count} users to ${output}`]);
}

async function writeStandardOutput(text: AsyncIterable<string>): Promise<void> {
  await pipeline(text, process.stdout, { end: false }).catch((error: unknown) => {
    // The reader, such as `head`, has had enough.
    if (errorCode(error) !== 'EPIPE') throw error;
  });
}

/** Under another name until it is whole, so that half an export never passes for all of it, nor replaces an older one. */
async function writeFile(path: string, text: AsyncIterable<string>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing && !existing.isFile())
    throw new OperatorError(`${path} is not a file. Name one, or leave out --output.`);
  try {
    await using file = await PrivateFile.create(path);
    const write = (content: AsyncIterable<string | Buffer>): Promise<void> => writeToHandle(file.handle, content);
    await (/\.gz$/i.test(path) ? pipeline(text, createGzip(), write) : write(text));
    await file.finish();
  } catch (error) {
    const isOfTheFile =
      error instanceof Error && 'syscall' in error && /^(open|write|fsync|rename)$/.test(`${error.syscall}`);
    throw isOfTheFile ? new OperatorError(`Cannot write ${path}: ${errorMessage(error)}`) : error;
  }
}
