import type { Storage } from '../../../platform/storage.ts';
import type { Vault } from '../../../platform/vault.ts';
import type { Change } from '../../directory/change.ts';
import { databaseConnection } from '../../directory/connections.ts';
import type { ForeignHash } from '../../signin/foreign/hash-schema.ts';
import { isForeign, openForeign } from '../../signin/foreign/stored-hash.ts';
import { DEFAULT_FIELDS, type ExportOptions, HASH_FIELD, stepsOf } from './export-fields.ts';
import { guard } from './formats/spreadsheet.ts';
import type { StoredUser } from './stored-users.ts';

const PAGE_ROWS = 500;

/** Some of an export's text, and how many users it holds. */
export interface ExportPage {
  text: string;
  users: number;
}

function portableHash(vault: Vault, { user_id, password_hash }: StoredUser): ForeignHash | undefined {
  if (!password_hash) return undefined;
  if (isForeign(password_hash)) return openForeign(vault, user_id, password_hash);
  return { algorithm: 'argon2', hash: { value: password_hash } };
}

function identityOf(userId: string, connection: string): object {
  const [, provider = 'auth0', user_id] = /^(?:([^|]+)\|)?(.*)$/.exec(userId) ?? [];
  const isSocial = provider !== 'auth0';
  return { connection: isSocial ? provider : connection, provider, user_id, isSocial };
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

/** Every user in the order of their ids. No transaction is held, so a user who changes meanwhile is as of either time. */
export async function* exportUsers({ db, vault }: Storage, options: ExportOptions): AsyncGenerator<ExportPage> {
  const { format, limit = Number.POSITIVE_INFINITY, fields, include_hashes } = options;
  const chosen: NonNullable<typeof fields> = fields?.length ? fields : DEFAULT_FIELDS.map((name) => ({ name }));
  const columns = [...chosen, ...(include_hashes ? [{ name: HASH_FIELD }] : [])].map(({ name, export_as }) => ({
    title: export_as ?? name,
    steps: stepsOf(name),
  }));
  const [connection] = (await databaseConnection(db)).realms;

  function lineOf(user: StoredUser): string {
    const hash = include_hashes ? portableHash(vault, user) : undefined;
    const record = { ...user, identities: [identityOf(user.user_id, connection)], [HASH_FIELD]: hash };
    const entries = columns.map(({ title, steps }) => [title, valueAt(record, steps)]);
    if (format === 'csv') return csvLine(entries.map(([, value]) => value));
    return `${JSON.stringify(Object.fromEntries(entries))}\n`;
  }

  if (format === 'csv') yield { text: csvLine(columns.map(({ title }) => title)), users: 0 };
  for (let after = '', left = limit; left > 0; left -= PAGE_ROWS) {
    const users: StoredUser[] = await db.$queryRaw`
      SELECT u.*, ARRAY(
        SELECT r.name FROM user_roles held JOIN roles r ON r.id = held.role_id WHERE held.user_id = u.user_id ORDER BY 1
      ) AS roles
      FROM users u WHERE u.user_id > ${after} ORDER BY u.user_id LIMIT ${Math.min(left, PAGE_ROWS)}`;
    const last = users.at(-1);
    if (!last) return;
    yield { text: users.map(lineOf).join(''), users: users.length };
    after = last.user_id;
  }
}

/** Recorded before the first user is read, so that no export goes unlogged. */
export function recordExport(change: Change, options: ExportOptions, destination: string): void {
  const description = options.include_hashes ? 'Exported users with their password hashes' : 'Exported users';
  change.recordAction(description, {}, { destination, ...options });
}
