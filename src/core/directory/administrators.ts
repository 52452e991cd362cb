import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma } from '../../platform/database/generated/client.ts';
import { Conflict } from './faults.ts';

const ADMINISTRATORS = { role: { is_system: true } };

export async function hasAdministrator(queries: Queries): Promise<boolean> {
  return (await queries.userRole.findFirst({ where: ADMINISTRATORS })) !== null;
}

/** Whether nobody would be left to manage Keystead without this user. One who is less sure to get in is no replacement. */
export async function isLastAdministrator(queries: Queries, user_id: string): Promise<boolean> {
  const own = await queries.userRole.findFirst({ where: { ...ADMINISTRATORS, user_id } });
  if (!own) return false;
  const { role_id } = own;
  const exists = async (user: Prisma.UserWhereInput): Promise<boolean> =>
    (await queries.userRole.findFirst({ where: { role_id, user } })) !== null;
  // A login with a password takes away a role that a group gave.
  const needsNoProvider = { password_hash: { not: null }, identities: { none: { role_ids: { has: role_id } } } };
  for (const standing of [{ blocked: false, ...needsNoProvider }, { blocked: false }]) {
    if (await exists({ ...standing, user_id })) return !(await exists({ ...standing, user_id: { not: user_id } }));
  }
  return !(await exists({ user_id: { not: user_id } }));
}

export async function refuseLastAdministrator(queries: Queries, user_id: string, fate: string): Promise<void> {
  if (await isLastAdministrator(queries, user_id))
    throw new Conflict([], `The last administrator cannot ${fate}. Give the role to another user first.`);
}
