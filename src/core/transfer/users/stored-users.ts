import type { Queries } from '../../../platform/database/connect.ts';
import { Prisma, type User } from '../../../platform/database/generated/client.ts';
import { signOutEverywhere } from '../../sessions/sign-out.ts';
import { type IncomingUser, loginNumber } from './incoming-user.ts';

const COLUMNS = [
  'user_id',
  'email',
  'email_verified',
  'upstream_email',
  'upstream_verified',
  'username',
  'name',
  'given_name',
  'family_name',
  'nickname',
  'picture',
  'phone_number',
  'phone_verified',
  'blocked',
  'unclaimed',
  'password_hash',
  'sign_outs',
  'user_metadata',
  'app_metadata',
  'created_at',
  'updated_at',
  'last_login',
  'last_ip',
  'logins_count',
] as const satisfies (keyof User)[];

/** The columns that an import reads and writes. */
export type StoredUser = Pick<User, (typeof COLUMNS)[number]>;

const listOf = (columns: readonly string[], table = ''): Prisma.Sql =>
  Prisma.raw(columns.map((column) => table + column).join(', '));

const asTable = (users: object[]): Prisma.Sql =>
  Prisma.sql`jsonb_populate_recordset(NULL::users, ${JSON.stringify(users)}::jsonb)`;

/** Whoever has one of these users' names. Locked, so that a first login cannot come between the reading and the writing. */
export function lockNamesakes(tx: Queries, users: IncomingUser[]): Promise<StoredUser[]> {
  const all = (name: 'user_id' | 'email' | 'username'): string[] => users.flatMap((user) => user[name] ?? []);
  const numbers = users.flatMap((user) => loginNumber(user) ?? []);
  return tx.$queryRaw`
    SELECT ${listOf(COLUMNS)} FROM users
    WHERE user_id = ANY (${all('user_id')}::text[]) OR email = ANY (${all('email')}::text[])
      OR username = ANY (${all('username')}::text[]) OR (phone_number = ANY (${numbers}::text[]) AND phone_verified)
    FOR NO KEY UPDATE`;
}

export async function insertUsers(tx: Queries, users: Partial<StoredUser>[]): Promise<void> {
  if (users.length === 0) return;
  await tx.$executeRaw`INSERT INTO users (${listOf(COLUMNS)}) SELECT ${listOf(COLUMNS)} FROM ${asTable(users)}`;
}

export async function updateUsers(tx: Queries, users: StoredUser[]): Promise<void> {
  if (users.length === 0) return;
  const columns = COLUMNS.filter((column) => column !== 'user_id');
  await tx.$executeRaw`
    UPDATE users SET (${listOf(columns)}) = (${listOf(columns, 'given.')})
    FROM ${asTable(users)} given WHERE users.user_id = given.user_id`;
}

/** For users whose `sign_outs` has been raised already. Most have never been here, and have nothing to end. */
export async function endLogins(tx: Queries, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  await tx.grant.updateMany({ where: { user_id: { in: ids }, revoked_at: null }, data: { revoked_at: new Date() } });
  // A browser's session is ended singly, since its apps may have to be told.
  const signedIn = await tx.$queryRaw<{ user_id: string }[]>`
    SELECT DISTINCT user_id FROM sessions WHERE user_id = ANY (${ids}::text[]) AND ended_at IS NULL`;
  for (const { user_id } of signedIn) await signOutEverywhere(tx, user_id);
}
