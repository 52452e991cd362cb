import type { Queries } from '../../platform/database/connect.ts';
import type { User as UserRow } from '../../platform/database/generated/client.ts';
import { NotFound } from './faults.ts';
import { normaliseEmail } from './fields.ts';
import type { Profile, User } from './user-schema.ts';

export const WITHOUT_PASSWORD = { password_hash: true, password_from_file: true } as const;

const HELD = { select: { permission: { select: { api_id: true, value: true } } } } as const;

/** Never cached, so that a block or a lost role counts from the very next request. */
export async function findUser(queries: Queries, user_id: string): Promise<User | undefined> {
  const row = await queries.user.findUnique({
    where: { user_id },
    omit: WITHOUT_PASSWORD,
    include: {
      permissions: HELD,
      roles: { select: { role: { select: { name: true, permissions: HELD } } } },
      factors: { select: { id: true }, take: 1 },
    },
  });
  if (!row) return undefined;
  const { factors, ...profile } = row;
  return {
    ...profile,
    hasFactor: factors.length > 0,
    permissions: row.permissions.map(({ permission }) => permission),
    roles: row.roles.map(({ role }) => ({
      ...role,
      permissions: role.permissions.map(({ permission }) => permission),
    })),
  };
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
