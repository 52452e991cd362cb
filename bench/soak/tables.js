// The tables that the sweeper should keep bounded. Listed here and not imported, so that one it forgets is caught.
import { copyRows } from '../harness/seed.js';

/** The sweeper pauses for a minute between runs. */
export const SWEEP_GRACE_SECONDS = 90;
const OLD_ROWS_A_MINUTE = 1200;
const NOW = `(now() AT TIME ZONE 'UTC')`;
const OLD_KEY = `'old-' || n`;

/**
 * `outlives` names a lifetime that is longer than the run. `old` asks for rows that expire during the run: it holds the
 * columns in which they differ from a row of the traffic's, or from `blank` where the traffic writes none.
 */
export const TABLES = [
  { name: 'refresh_tokens' },
  { name: 'revoked_jwts' },
  { name: 'throttles', outlives: 'a wrong password: 6 minutes', old: { key: OLD_KEY } },
  { name: 'artifacts', outlives: 'an abandoned login: 1 hour (codes: 1 minute)', old: { hash: OLD_KEY } },
  { name: 'grants', outlives: 'with a refresh token: its lifetime and 30 days', old: { id: OLD_KEY } },
  { name: 'sessions', outlives: '3 idle days, which no setting shortens', old: { id: OLD_KEY, cookie_hash: OLD_KEY } },
  {
    name: 'audit_events',
    column: 'date',
    keptDays: 30,
    outlives: 'log_retention_days: 30',
    old: { id: `nextval(pg_get_serial_sequence('audit_events', 'id'))` },
  },
  {
    name: 'activity',
    column: 'hour',
    keptDays: 30,
    outlives: '30 days',
    blank: { logins: 0, tokens: 0, failures: 0 },
    old: {},
  },
  {
    name: 'webhook_deliveries',
    outlives: 'no traffic here',
    blank: { webhook_id: 'none', event_ids: [], attempts: 0, due_at: '2999-01-01' },
    old: { id: `nextval(pg_get_serial_sequence('webhook_deliveries', 'id'))` },
  },
  {
    name: 'jobs',
    outlives: 'no traffic here',
    blank: {
      type: 'users_export',
      status: 'completed',
      percentage_done: 100,
      sealed_request: '',
      parts: 0,
      attempts: 1,
      created_at: '2000-01-01',
    },
    old: { id: OLD_KEY },
  },
].map((table) => ({ column: 'expires_at', keptDays: 0, ...table }));

const expiredBy = ({ keptDays }) => `${NOW} - interval '${keptDays} days'`;

/** They expire evenly, from the start of the run to its end. */
export async function seedOldRows(db, minutes) {
  const end = Math.ceil(OLD_ROWS_A_MINUTE * minutes);
  for (const table of TABLES.filter(({ old }) => old)) {
    const { name, column, blank, old } = table;
    const model = blank
      ? `SELECT * FROM json_populate_record(NULL::${name}, '${JSON.stringify(blank)}')`
      : `SELECT * FROM ${name} LIMIT 1`;
    const moment = `${expiredBy(table)} + n * interval '1 minute' / ${OLD_ROWS_A_MINUTE}`;
    await copyRows(db, name, model, { ...old, [column]: moment }, { end });
  }
}

/** For each table: its rows, those past their expiry, and those that a sweep should have taken by now. */
export async function countRows(db) {
  const counts = TABLES.map(
    (table) => `
      SELECT '${table.name}' AS name, count(*)::int AS rows,
             count(*) FILTER (WHERE ${table.column} < ${expiredBy(table)})::int AS expired,
             count(*) FILTER (WHERE ${table.column} < ${expiredBy(table)} - interval '${SWEEP_GRACE_SECONDS} seconds')::int AS overdue,
             (SELECT n_tup_del::int FROM pg_stat_user_tables WHERE relname = '${table.name}') AS deleted
      FROM ${table.name}`,
  );
  const { rows } = await db.query(counts.join(' UNION ALL '));
  return Object.fromEntries(rows.map((row) => [row.name, row]));
}
