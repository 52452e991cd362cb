import type { Queries } from '../../../platform/database/connect.ts';
import type { Actor, Change } from '../../directory/change.ts';
import type { Services } from '../../services.ts';
import { Planner } from './plan.ts';
import { FileFault, type Source } from './reading/source.ts';
import { emptyReport, type ImportReport, withResults } from './report.ts';
import { type Row, readRows } from './rows.ts';
import { writeBatch } from './write.ts';

// Other changes get their turn at the directory between two batches.
const BATCH_ROWS = 1000;
const BATCH_LENGTH = 2 * 1024 * 1024;
/** After so many writes, Postgres's statistics may mislead it until it next gathers them itself. */
const LARGE_IMPORT = 5000;

export interface ImportOptions {
  actor: Actor;
  /** Of the file or job, for the audit log. */
  name: string;
  /** Whether a user who exists is updated. If not, the row fails. */
  upsert: boolean;
  dryRun?: boolean;
  /** The report of an attempt at the same file that was cut off. The rows that it counts are passed over. */
  resume?: ImportReport;
  /** Runs in each batch's transaction, so what it stores is true exactly if the batch commits. */
  checkpoint?(tx: Queries, report: ImportReport): Promise<void>;
  onProgress?(report: ImportReport): void;
}

/** The rows before a fault of the file are yielded before it is thrown. */
async function* inBatches(rows: AsyncIterable<Row>, skip: number): AsyncGenerator<Row[]> {
  const batch: Row[] = [];
  let length = 0;
  let fault: FileFault | undefined;
  try {
    for await (const row of rows) {
      if (skip-- > 0) continue;
      length += 'user' in row ? row.length : 0;
      if (batch.push(row) < BATCH_ROWS && length < BATCH_LENGTH) continue;
      yield batch.splice(0);
      length = 0;
    }
  } catch (error) {
    if (!(error instanceof FileFault)) throw error;
    fault = error;
  }
  if (batch.length > 0) yield batch;
  if (fault) throw fault;
}

function stateAfterFault({ summary }: ImportReport, dryRun?: boolean): string {
  const written = summary.inserted + summary.updated;
  if (dryRun || written === 0) return 'Nothing was changed.';
  return `What was imported before that point stays (${written} users). Import the mended file to add the rest.`;
}

/** Imports a file a batch at a time. A fault of a row or of the file is in the report; anything else is thrown. */
export async function importUsers(
  { db, directory }: Pick<Services, 'db' | 'directory'>,
  source: Source,
  { actor, name, upsert, dryRun, resume, checkpoint, onProgress }: ImportOptions,
): Promise<ImportReport> {
  const planner = new Planner(upsert);
  let report = resume ?? emptyReport();

  async function importBatch(change: Change, rows: Row[]): Promise<ImportReport> {
    const steps = await planner.plan(change, rows);
    const writes = steps.flatMap(({ write }) => write ?? []);
    if (!dryRun) await writeBatch(change, writes, { source: name, lines: [rows[0]?.line, rows.at(-1)?.line] });
    const next = withResults(
      report,
      steps.map(({ result }) => result),
    );
    await checkpoint?.(change.tx, next);
    return next;
  }

  try {
    for await (const rows of inBatches(readRows(source), report.summary.total)) {
      report = await directory[dryRun ? 'rehearse' : 'change'](actor, (change) => importBatch(change, rows));
      onProgress?.(report);
    }
  } catch (error) {
    if (!(error instanceof FileFault)) throw error;
    report = { ...report, stopped: `${error.message} ${stateAfterFault(report, dryRun)}` };
  }
  const { inserted, updated } = report.summary;
  if (!dryRun && inserted + updated >= LARGE_IMPORT) await db.$executeRaw`ANALYZE users, user_roles, factors`;
  return { ...report, errors: report.errors.toSorted((one, other) => one.line - other.line) };
}
