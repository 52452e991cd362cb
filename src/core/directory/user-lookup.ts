import type { Queries } from '../../platform/database/connect.ts';
import type { User as UserRow } from '../../platform/database/generated/client.ts';
import type { User } from './user-schema.ts';

const HELD = { select: { permission: { select: { api_id: true, value: true } } } } as const;

/** Never cached, so that a block or a lost role counts from the very next request. */
export async function findUser(queries: Queries, user_id: string): Promise<User | undefined> {
  const row = await queries.user.findUnique({
    where: { user_id },
    omit: { password_hash: true, password_from_file: true },
    include: { permissions: HELD, roles: { select: { role: { select: { name: true, permissions: HELD } } } } },
  });
  if (!row) return undefined;
  return {
    ...row,
    permissions: row.permissions.map(({ permission }) => permission),
    roles: row.roles.map(({ role }) => ({
      ...role,
      permissions: role.permissions.map(({ permission }) => permission),
    })),
  };
}

export type Credentials = Pick<UserRow, 'user_id' | 'password_hash' | 'password_from_file' | 'sign_outs'>;

/** @param email Already normalised. */
export async function findCredentials(queries: Queries, email: string): Promise<Credentials | undefined> {
  const select = { user_id: true, sign_outs: true, password_hash: true, password_from_file: true };
  return (await queries.user.findUnique({ where: { email }, select })) ?? undefined;
}
