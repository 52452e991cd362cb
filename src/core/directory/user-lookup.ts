import type { Queries } from '../../platform/database/connect.ts';
import type { User as UserRow } from '../../platform/database/generated/client.ts';
import { dateOf, dateOrNull, type JsonRow } from '../../platform/database/json-rows.ts';
import { NotFound } from './faults.ts';
import { normaliseEmail } from './fields.ts';
import type { Profile, User } from './user-schema.ts';

export const WITHOUT_PASSWORD = { password_hash: true, password_from_file: true } as const;

export function userOf(row: JsonRow<User>): User {
  const { created_at, updated_at, last_login } = row;
  return { ...row, created_at: dateOf(created_at), updated_at: dateOf(updated_at), last_login: dateOrNull(last_login) };
}

/** Never cached, so that a block or a lost role counts from the very next request. */
export async function findUser(queries: Queries, user_id: string): Promise<User | undefined> {
  const [row] = await queries.$queryRaw<{ user: JsonRow<User> | null }[]>`SELECT user_json(${user_id}) AS user`;
  return row?.user ? userOf(row.user) : undefined;
}

export type Credentials = Pick<UserRow, 'user_id' | 'password_hash' | 'password_from_file' | 'sign_outs'>;

const byLoginName = (name: string): { email: string } | { username: string } =>
  name.includes('@') ? { email: name } : { username: name };

/** @param name An address or a username, already normalised. */
export async function findCredentials(queries: Queries, name: string): Promise<Credentials | undefined> {
  const select = { user_id: true, sign_outs: true, password_hash: true, password_from_file: true };
  return (await queries.user.findUnique({ where: byLoginName(name), select })) ?? undefined;
}

export async function getProfile(queries: Queries, user_id: string): Promise<Profile> {
  const profile = await queries.user.findUnique({ where: { user_id }, omit: WITHOUT_PASSWORD });
  if (!profile) throw new NotFound('user', user_id);
  return profile;
}

/** @param email Already normalised. */
export async function findProfileByEmail(queries: Queries, email: string): Promise<Profile | undefined> {
  return (await queries.user.findUnique({ where: { email }, omit: WITHOUT_PASSWORD })) ?? undefined;
}

export async function hasPassword(queries: Queries, user_id: string): Promise<boolean> {
  return (await queries.user.count({ where: { user_id, password_hash: { not: null } } })) > 0;
}

/** For where people name a user, which they may do by id, address or username. */
export async function findProfileByAnyName(queries: Queries, typed: string): Promise<Profile | undefined> {
  const find = (where: Parameters<Queries['user']['findUnique']>[0]['where']): Promise<Profile | null> =>
    queries.user.findUnique({ where, omit: WITHOUT_PASSWORD });
  return (await find({ user_id: typed })) ?? (await find(byLoginName(normaliseEmail(typed)))) ?? undefined;
}

export async function getProfileByAnyName(queries: Queries, typed: string): Promise<Profile> {
  const profile = await findProfileByAnyName(queries, typed);
  if (!profile) throw new NotFound('user', typed);
  return profile;
}

export async function anyUserHasUsername(queries: Queries): Promise<boolean> {
  const first = await queries.user.findFirst({
    where: { username: { not: null } },
    orderBy: { username: 'asc' },
    select: { username: true },
  });
  return first !== null;
}
