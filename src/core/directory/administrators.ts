import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma } from '../../platform/database/generated/client.ts';
import { Conflict } from './faults.ts';

const ADMINISTRATORS = { role: { is_system: true } };
const CAN_SIGN_IN = { user: { blocked: false, password_hash: { not: null } } };

export async function hasAdministrator(queries: Queries): Promise<boolean> {
  return (await queries.userRole.findFirst({ where: ADMINISTRATORS })) !== null;
}

/** Whether nobody would be left to manage Keystead without this user. One who cannot sign in is no replacement. */
export async function isLastAdministrator(queries: Queries, user_id: string): Promise<boolean> {
  const exists = async (where: Prisma.UserRoleWhereInput): Promise<boolean> =>
    (await queries.userRole.findFirst({ where: { ...ADMINISTRATORS, ...where } })) !== null;
  if (!(await exists({ user_id }))) return false;
  const replacement = (await exists({ user_id, ...CAN_SIGN_IN })) ? CAN_SIGN_IN : {};
  return !(await exists({ ...replacement, user_id: { not: user_id } }));
}

export async function refuseLastAdministrator(queries: Queries, user_id: string, fate: string): Promise<void> {
  if (await isLastAdministrator(queries, user_id))
    throw new Conflict([], `The last administrator cannot ${fate}. Give the role to another user first.`);
}
