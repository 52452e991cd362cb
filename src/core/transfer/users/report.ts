export const MAX_ERRORS_KEPT = 1000;
const MAX_NOTES = 100;
/** Only these notes quote the file, so only they can be without number. */
const NAMES_A_THING = /^The (field|role) "/;
const OTHER_NOTES = 'Yet other fields or roles are not imported';

/** `code` is the one that Auth0's import gives for the same fault. */
export interface RowFault {
  code: 'INVALID_FORMAT' | 'DUPLICATED_USER' | 'CONFLICT_EMAIL' | 'CONFLICT_USERNAME' | 'FORBIDDEN';
  message: string;
  /** The field at fault. */
  path?: string;
}

export interface RowError extends RowFault {
  line: number;
  user: { user_id?: string; email?: string; username?: string };
}

export type Outcome = 'inserted' | 'updated' | 'unchanged' | 'skipped' | 'failed';

/** What became of one row. */
export interface RowResult {
  line: number;
  format?: string;
  outcome: Outcome;
  notes: string[];
  error?: RowError;
}

/** What was left behind, from how many rows, and the line of the first. */
export interface Note {
  message: string;
  rows: number;
  line: number;
}

/** Plain data of a bounded size, so that a job can store it and go on from it. */
export interface ImportReport {
  format?: string;
  summary: Record<Outcome | 'total', number>;
  notes: Note[];
  errors: RowError[];
  /** Why the file was not read to its end. */
  stopped?: string;
}

export function emptyReport(): ImportReport {
  return { summary: { total: 0, inserted: 0, updated: 0, unchanged: 0, skipped: 0, failed: 0 }, notes: [], errors: [] };
}

/** Leaves `before` as it is, since the results count only if their transaction commits. */
export function withResults(before: ImportReport, results: RowResult[]): ImportReport {
  const report = { ...before, summary: { ...before.summary }, errors: [...before.errors] };
  for (const { format, outcome, error } of results) {
    report.format ??= format;
    report.summary.total++;
    report.summary[outcome]++;
    if (error && report.errors.length < MAX_ERRORS_KEPT) report.errors.push(error);
  }
  return { ...report, notes: withNotes(before.notes, results) };
}

export function withNotes(before: Note[], rows: Pick<RowResult, 'line' | 'notes'>[]): Note[] {
  const notes = new Map(before.map((note) => [note.message, note]));
  for (const { line, notes: messages } of rows) {
    for (const given of new Set(messages)) {
      // A file with many unknown fields or roles must not crowd out the news that a user is less protected.
      const isKept = notes.has(given) || notes.size < MAX_NOTES || !NAMES_A_THING.test(given);
      const message = isKept ? given : OTHER_NOTES;
      notes.set(message, { message, line, ...notes.get(message), rows: (notes.get(message)?.rows ?? 0) + 1 });
    }
  }
  return [...notes.values()];
}
