// Fills Keystead's tables by SQL. Each row is a copy of one that Keystead wrote, so a new column needs no change here.
import { unwrapDataKey } from '../../dist/platform/data-key.js';
import { openClient } from '../../dist/platform/database/client.js';
import { readWrappedKey } from '../../dist/platform/database/wrapped-key.js';
import { Vault } from '../../dist/platform/vault.js';
import { clientNumbered } from './fixture.js';

export const MODEL_EMAIL = 'model@bench.example';
const BATCH = 50_000;
// As userNumbered() and clientNumbered().
const USER_ID = `'auth0|' || left(md5('user ' || n), 24)`;
const EMAIL = `right(md5('user ' || n), 8) || '.' || n || '@bench.example'`;
const CLIENT_ID = `'client-' || n`;
const GRANT_ID = `md5('grant ' || n)`;

export const refreshTokenNumbered = (n) => `seeded-refresh-token-${String(n).padStart(22, '0')}`;

/** It skips triggers and the checks of foreign keys, which would take most of the time. */
export async function openSeeder({ cleanup }, databaseUrl) {
  const db = cleanup.use(await openClient(databaseUrl));
  await db.query('SET session_replication_role = replica');
  return db;
}

export async function openVault(db, encryptionKey) {
  return new Vault(unwrapDataKey(await readWrappedKey(db), [encryptionKey]).dataKey);
}

/**
 * Copies the rows that the query `model` finds, once for each n from `first` to below `end`. `changes` holds SQL for
 * the columns that differ, which may use `n`, the model as `m`, and what `valueFor(n)` gives as `given`.
 */
export async function copyRows(db, table, model, changes, { first = 0, end, valueFor = () => '' }) {
  const { fields } = await db.query(`SELECT * FROM ${table} LIMIT 0`);
  const values = fields.map(({ name }) => changes[name] ?? `m."${name}"`);
  await db.query(`CREATE TEMPORARY TABLE model AS ${model}`);
  for (let from = first; from < end; from += BATCH) {
    const given = Array.from({ length: Math.min(BATCH, end - from) }, (_, index) => valueFor(from + index));
    await db.query(
      `INSERT INTO ${table} SELECT ${values} FROM model m,
         (SELECT given, place - 1 + ${from} AS n FROM unnest($1::text[]) WITH ORDINALITY AS g (given, place)) numbers`,
      [given],
    );
  }
  await db.query('DROP TABLE model');
}

/** Each has the role and the password of the tenant file's user. */
export async function seedUsers(db, range) {
  const user = `SELECT * FROM users WHERE email = '${MODEL_EMAIL}'`;
  const created_at = `m.created_at - n * interval '1 second'`;
  await copyRows(db, 'users', user, { user_id: USER_ID, email: EMAIL, name: `'User ' || n`, created_at }, range);
  const roles = `SELECT r.* FROM user_roles r JOIN (${user}) u USING (user_id)`;
  await copyRows(db, 'user_roles', roles, { user_id: USER_ID }, range);
}

/** Each is like client 0, with a secret and client grants of its own. */
export async function seedClients(db, vault, end) {
  const valueFor = (n) => vault.hash(`secret of client ${clientNumbered(n).id}`, clientNumbered(n).secret);
  const own = (table) => `SELECT * FROM ${table} WHERE client_id = '${clientNumbered(0).id}'`;
  const range = { first: 1, end };
  const client = { client_id: CLIENT_ID, name: CLIENT_ID, secret_hash: 'given' };
  await copyRows(db, 'clients', own('clients'), client, { ...range, valueFor });
  await copyRows(db, 'client_grants', own('client_grants'), { id: 'md5(m.id || n)', client_id: CLIENT_ID }, range);
  const permissions = `SELECT p.* FROM client_grant_permissions p JOIN (${own('client_grants')}) g ON g.id = p.client_grant_id`;
  await copyRows(
    db,
    'client_grant_permissions',
    permissions,
    { client_grant_id: 'md5(m.client_grant_id || n)' },
    range,
  );
}

/** Gives user n a grant and a refresh token with client n % clients, like the one login that the database must hold. */
export async function seedRefreshTokens(db, vault, end, clients) {
  const client_id = `'client-' || n % ${clients}`;
  const expires_at = `m.expires_at - n * interval '100 milliseconds'`;
  const grant = { id: GRANT_ID, user_id: USER_ID, client_id, expires_at };
  await copyRows(db, 'grants', 'SELECT * FROM grants', grant, { end });
  const payload = `m.payload || jsonb_build_object('grantId', ${GRANT_ID}, 'accountId', ${USER_ID}, 'clientId', ${client_id})`;
  const token = { hash: 'given', grant_id: GRANT_ID, payload, expires_at };
  const valueFor = (n) => vault.hash('refresh token', refreshTokenNumbered(n));
  await copyRows(db, 'refresh_tokens', 'SELECT * FROM refresh_tokens', token, { end, valueFor });
}
