import type { Queries } from '../../platform/database/connect.ts';
import { Conflict } from './faults.ts';

const ADMINISTRATORS = { role: { is_system: true } };

export async function hasAdministrator(queries: Queries): Promise<boolean> {
  return (await queries.userRole.findFirst({ where: ADMINISTRATORS })) !== null;
}

/** Whether nobody would be left to manage Keystead without this user. A blocked administrator is no replacement. */
export async function isLastAdministrator(queries: Queries, user_id: string): Promise<boolean> {
  const own = await queries.userRole.findFirst({
    where: { ...ADMINISTRATORS, user_id },
    select: { user: { select: { blocked: true } } },
  });
  if (!own) return false;
  const replacement = own.user.blocked ? {} : { user: { blocked: false } };
  return !(await queries.userRole.findFirst({
    where: { ...ADMINISTRATORS, ...replacement, user_id: { not: user_id } },
  }));
}

export async function refuseLastAdministrator(queries: Queries, user_id: string, fate: string): Promise<void> {
  if (await isLastAdministrator(queries, user_id))
    throw new Conflict([], `The last administrator cannot ${fate}. Give the role to another user first.`);
}
