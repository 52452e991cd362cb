import type { Queries } from '../../../platform/database/connect.ts';
import type { Storage } from '../../../platform/storage.ts';
import type { Change } from '../../directory/change.ts';
import { databaseConnection } from '../../directory/connections.ts';
import type { LinkedProfile } from '../../directory/user-lookup.ts';
import { shownEmail } from '../../directory/user-schema.ts';
import { viewIdentities } from '../../directory/user-view.ts';
import { DEFAULT_FIELDS, type ExportOptions, stepsOf } from './export-fields.ts';
import { type Enrolments, enrolmentsOf, secretFields, secretsOf } from './export-secrets.ts';
import { guard } from './formats/spreadsheet.ts';
import { type Note, withNotes } from './report.ts';
import type { StoredUser } from './stored-users.ts';

const PAGE_ROWS = 500;

/** Some of an export's text, and how many users it holds. */
export interface ExportPage {
  text: string;
  users: number;
  /** What this page and those before it leave behind. */
  notes: Note[];
}

function valueAt(record: object, steps: string[]): unknown {
  const descend = (value: unknown, step: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, step) ? Reflect.get(value, step) : undefined;
  return steps.reduce(descend, record) ?? undefined;
}

function csvCell(value: unknown): string {
  if (value === undefined) return '';
  if (value instanceof Date) return value.toISOString();
  if (typeof value === 'boolean' || typeof value === 'number') return String(value);
  return `"${guard(typeof value === 'string' ? value : JSON.stringify(value)).replaceAll('"', '""')}"`;
}

const csvLine = (values: unknown[]): string => `${values.map(csvCell).join(',')}\r\n`;

type Exported = StoredUser & Pick<LinkedProfile, 'identities'>;

/** Without the roles that groups have given, which an import would make lasting. */
function usersAfter(queries: Queries, after: string, count: number): Promise<Exported[]> {
  return queries.$queryRaw`
    SELECT u.*, ARRAY(
      SELECT r.name FROM user_roles held JOIN roles r ON r.id = held.role_id
      WHERE held.user_id = u.user_id
        AND NOT EXISTS (SELECT FROM identities i WHERE i.user_id = u.user_id AND r.id = ANY (i.role_ids))
      ORDER BY 1
    ) AS roles, (
      SELECT COALESCE(jsonb_agg(to_jsonb(i) || jsonb_build_object(
        'connection', jsonb_build_object('name', c.name, 'strategy', c.strategy)) ORDER BY c.name, i.subject), '[]')
      FROM identities i JOIN connections c ON c.id = i.connection_id WHERE i.user_id = u.user_id
    ) AS identities
    FROM users u WHERE u.user_id > ${after} ORDER BY u.user_id LIMIT ${count}`;
}

/** Every user in the order of their ids. Each page is a snapshot, but the whole is not. */
export async function* exportUsers({ db, vault }: Storage, options: ExportOptions): AsyncGenerator<ExportPage> {
  const { format, limit = Number.POSITIVE_INFINITY, fields, include_hashes } = options;
  const chosen: NonNullable<typeof fields> = fields?.length ? fields : DEFAULT_FIELDS.map((name) => ({ name }));
  const added: typeof chosen = include_hashes ? secretFields(format).map((name) => ({ name })) : [];
  const columns = [...chosen, ...added].map(({ name, export_as }) => ({
    title: export_as ?? name,
    steps: stepsOf(name),
  }));
  const [connection] = (await databaseConnection(db)).realms;

  function lineOf(user: Exported, enrolments: Enrolments | undefined, notes: string[]): string {
    const secrets = enrolments && secretsOf(vault, user, enrolments, format, notes);
    // Beside a hash, an import would take a provider's address for one that signs in.
    const address = secrets?.custom_password_hash ? undefined : shownEmail(user);
    const record = { ...user, ...address, identities: viewIdentities(user, connection), ...secrets };
    const entries = columns.map(({ title, steps }) => [title, valueAt(record, steps)]);
    if (format === 'csv') return csvLine(entries.map(([, value]) => value));
    return `${JSON.stringify(Object.fromEntries(entries))}\n`;
  }

  let notes: Note[] = [];
  let line = format === 'csv' ? 1 : 0;
  if (format === 'csv') yield { text: csvLine(columns.map(({ title }) => title)), users: 0, notes };
  for (let after = '', left = limit; left > 0; left -= PAGE_ROWS) {
    // In one snapshot, or a user who is deleted just then would be written with a password and without factors.
    const { users, enrolments } = await db.$transaction(
      async (tx) => {
        const users = await usersAfter(tx, after, Math.min(left, PAGE_ROWS));
        return { users, enrolments: include_hashes ? await enrolmentsOf(tx, vault, users) : undefined };
      },
      { isolationLevel: 'RepeatableRead' },
    );
    const last = users.at(-1);
    if (!last) return;
    const rows = users.map((user) => {
      const said: string[] = [];
      return { text: lineOf(user, enrolments, said), line: ++line, notes: said };
    });
    notes = withNotes(notes, rows);
    yield { text: rows.map(({ text }) => text).join(''), users: users.length, notes };
    after = last.user_id;
  }
}

/** Recorded before the first user is read, so that no export goes unlogged. */
export function recordExport(change: Change, options: ExportOptions, destination: string): void {
  const secrets = options.format === 'csv' ? 'password hashes' : 'password hashes and second factors';
  const description = options.include_hashes ? `Exported users with their ${secrets}` : 'Exported users';
  change.recordAction(description, {}, { destination, ...options });
}
