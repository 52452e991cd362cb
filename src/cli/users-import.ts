import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import { FileFault, type Source } from '../core/transfer/users/reading/source.ts';
import type { ImportReport, RowError } from '../core/transfer/users/report.ts';
import { errorMessage, OperatorError } from '../platform/errors.ts';
import { answer, JSON_OPTION, type JsonOption } from './output.ts';
import { Progress } from './progress.ts';
import { inSession, type Session } from './session.ts';

const LIMITS = { maxBytes: 16 * 1024 ** 3, maxRows: 20_000_000 };
const ERRORS_SHOWN = 50;

interface Options extends JsonOption {
  dryRun?: boolean;
  encoding?: string;
}

export function define(command: Command): void {
  command
    .description('import users from an export of Auth0, Keycloak or Keystead, or from CSV')
    .argument('<file>', 'recognised by its content, gzipped or not; - reads standard input')
    .option('--dry-run', 'report what would happen, and change nothing')
    .option('--encoding <name>', 'for a file that is neither UTF-8 nor UTF-16, such as windows-1252', knownEncoding)
    .option(...JSON_OPTION)
    .action(async (path: string, options: Options) => {
      const file = await openFile(path, options);
      const report = await inSession((session) => run(session, file, options), { creates: !options.dryRun });
      answer(options, { dry_run: Boolean(options.dryRun), ...report }, describe(report, options));

      const { failed, total } = report.summary;
      if (report.stopped) throw new OperatorError(`${file.name}: ${report.stopped}`);
      if (failed > 0)
        throw new OperatorError(`${failed} of ${total} rows failed. Mend them and import the whole file again.`);
    });
}

function knownEncoding(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new InvalidArgumentError('Use a name such as windows-1252, iso-8859-2 or shift_jis.');
  }
}

interface UserFile extends Source {
  name: string;
  /** How much of it has been read, unless it is a pipe. */
  fraction(): number | undefined;
}

async function openFile(path: string, { encoding }: Options): Promise<UserFile> {
  const facts = await (path === '-' ? undefined : stat(path))?.catch((error: unknown) => {
    throw new OperatorError(`Cannot read ${path}: ${errorMessage(error)}`);
  });
  if (facts?.isDirectory()) throw new OperatorError(`${path} is a folder. Import the files in it one at a time.`);
  let bytesRead = 0;
  return {
    ...LIMITS,
    encoding,
    name: facts ? basename(path) : 'standard input',
    canReopen: facts?.isFile() ?? false,
    fraction: () => (facts?.isFile() ? bytesRead / facts.size : undefined),
    async *open() {
      try {
        for await (const chunk of facts ? createReadStream(path) : process.stdin) {
          bytesRead += chunk.length;
          yield chunk;
        }
      } catch (error) {
        throw new FileFault(`The file cannot be read: ${errorMessage(error)}.`);
      }
    },
  };
}

async function run(session: Session, file: UserFile, { dryRun }: Options): Promise<ImportReport> {
  // Loaded only now, since every `users` command loads this file.
  const { importUsers } = await import('../core/transfer/users/import.ts');
  using progress = new Progress();
  let rowsDone = 0;
  try {
    return await importUsers(session, file, {
      actor: session.actor,
      name: file.name,
      upsert: true,
      dryRun,
      onProgress({ summary }) {
        rowsDone = summary.total;
        progress.show(`${summary.total} rows, ${summary.failed} failed`, file.fraction());
      },
    });
  } catch (error) {
    if (rowsDone > 0 && !dryRun) console.error(`\n${rowsDone} rows are done. Import the file again to add the rest.`);
    throw error;
  }
}

function describeError({ line, user, path, message }: RowError): string {
  const who = user.email ?? user.user_id ?? user.username;
  return `line ${line}${who ? ` (${who})` : ''}: ${path ? `${path}: ` : ''}${message}`;
}

function describe({ format, summary, notes, errors, stopped }: ImportReport, { dryRun }: Options): string[] {
  const { total, inserted, updated, unchanged, skipped, failed } = summary;
  if (stopped && total === 0) return [];
  const rows = (count: number): string => `${count} ${count === 1 ? 'row' : 'rows'}`;
  const more =
    failed > ERRORS_SHOWN ? [`and ${failed - ERRORS_SHOWN} more; --json lists the first ${errors.length}`] : [];
  return [
    ...errors.slice(0, ERRORS_SHOWN).map(describeError),
    ...more,
    ...notes.map((note) => `note: ${note.message} (${rows(note.rows)}, from line ${note.line})`),
    `${format ?? 'The file'}: ${rows(total)}. ${inserted} new, ${updated} updated, ${unchanged} unchanged, ` +
      `${skipped} skipped, ${failed} failed.`,
    ...(dryRun ? ['This was a dry run: nothing was changed.'] : []),
  ];
}
