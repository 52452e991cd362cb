import type { Queries } from '../../platform/database/connect.ts';
import type { User as UserRow } from '../../platform/database/generated/client.ts';
import { Prisma } from '../../platform/database/generated/client.ts';
import { dateOf, dateOrNull, type JsonRow } from '../../platform/database/json-rows.ts';
import { NotFound } from './faults.ts';
import { normaliseEmail } from './fields.ts';
import type { Named } from './strategies.ts';
import type { Profile, User } from './user-schema.ts';

export const WITHOUT_PASSWORD = { password_hash: true, password_from_file: true } as const;

/** As its index has it. */
export const SHOWN_EMAIL = Prisma.sql`COALESCE(email, upstream_email)`;

export interface HeldIdentity {
  connection_id: string;
  subject: string;
  email: string | null;
  role_ids: string[];
  connection: Named & { display_name: string };
}

export type LinkedProfile = Profile & { identities: HeldIdentity[] };

/** In the order of the ids. One that is nobody's is left out. */
export async function findLinkedProfiles(queries: Queries, ids: string[]): Promise<LinkedProfile[]> {
  const connection = { select: { name: true, strategy: true, display_name: true } };
  const profiles = await queries.user.findMany({
    where: { user_id: { in: ids } },
    omit: WITHOUT_PASSWORD,
    include: { identities: { include: { connection }, orderBy: [{ connection_id: 'asc' }, { subject: 'asc' }] } },
  });
  const byId = new Map(profiles.map((profile) => [profile.user_id, profile]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}

export async function getLinkedProfile(queries: Queries, user_id: string): Promise<LinkedProfile> {
  const [profile] = await findLinkedProfiles(queries, [user_id]);
  if (!profile) throw new NotFound('user', user_id);
  return profile;
}

/** Several upstream providers may give one address, each to a user of its own. */
export async function findByShownEmail(queries: Queries, email: string): Promise<LinkedProfile[]> {
  const found = await queries.$queryRaw<{ user_id: string }[]>`
    SELECT user_id FROM users WHERE ${SHOWN_EMAIL} = ${email} ORDER BY email, user_id LIMIT 100`;
  return findLinkedProfiles(
    queries,
    found.map(({ user_id }) => user_id),
  );
}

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
