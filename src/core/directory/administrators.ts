import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma } from '../../platform/database/generated/client.ts';
import { Conflict } from './faults.ts';

const ADMINISTRATORS = { role: { is_system: true } };

/** With a password, or with an account at a connection that some client has. */
async function whoCanSignIn(queries: Queries): Promise<Prisma.UserRoleWhereInput> {
  const enabled = await queries.$queryRaw<{ id: string }[]>`SELECT DISTINCT unnest(connection_ids) AS id FROM clients`;
  const identities = { some: { connection_id: { in: enabled.map(({ id }) => id) } } };
  return { user: { blocked: false, OR: [{ password_hash: { not: null } }, { identities }] } };
}

export async function hasAdministrator(queries: Queries): Promise<boolean> {
  return (await queries.userRole.findFirst({ where: ADMINISTRATORS })) !== null;
}

/** Whether nobody would be left to manage Keystead without this user. One who cannot sign in is no replacement. */
export async function isLastAdministrator(queries: Queries, user_id: string): Promise<boolean> {
  const exists = async (where: Prisma.UserRoleWhereInput): Promise<boolean> =>
    (await queries.userRole.findFirst({ where: { ...ADMINISTRATORS, ...where } })) !== null;
  if (!(await exists({ user_id }))) return false;
  const canSignIn = await whoCanSignIn(queries);
  const replacement = (await exists({ user_id, ...canSignIn })) ? canSignIn : {};
  return !(await exists({ ...replacement, user_id: { not: user_id } }));
}

export async function refuseLastAdministrator(queries: Queries, user_id: string, fate: string): Promise<void> {
  if (await isLastAdministrator(queries, user_id))
    throw new Conflict([], `The last administrator cannot ${fate}. Give the role to another user first.`);
}
