// Roles that upstream groups have given, and how they are taken back.
import type { Queries } from '../../platform/database/connect.ts';
import { Prisma } from '../../platform/database/generated/client.ts';
import { isLastAdministrator } from './administrators.ts';
import type { Change } from './change.ts';
import { Conflict } from './faults.ts';
import { adjustRoles } from './users.ts';

export interface IdentityKey {
  connection_id: string;
  subject: string;
}

/** Returns those that stay: the last administrator keeps that role. */
export async function takeRoles(change: Change, user_id: string, ids: string[]): Promise<string[]> {
  if (ids.length === 0) return [];
  const isLast = await isLastAdministrator(change.tx, user_id);
  const roles = await change.tx.role.findMany({ where: { id: { in: ids } } });
  const { kept = [], taken = [] } = Object.groupBy(roles, ({ is_system }) => (is_system && isLast ? 'kept' : 'taken'));
  if (taken.length > 0)
    await adjustRoles(
      change,
      user_id,
      'remove',
      taken.map(({ id }) => id),
    );
  return kept.map(({ id }) => id);
}

/** The user's upstream accounts that have given roles, but for the one that is signing in. */
export function otherGivers(
  queries: Queries,
  user_id: string,
  own?: IdentityKey,
): Promise<(IdentityKey & { role_ids: string[] })[]> {
  return queries.identity.findMany({ where: { user_id, role_ids: { isEmpty: false }, ...(own && { NOT: own }) } });
}

/** Only a provider can say that a user is still in a group, so its roles end at a login that it has no part in. */
export async function takeOthersRoles(change: Change, user_id: string, own?: IdentityKey): Promise<void> {
  const confirmed = (own && (await change.tx.identity.findFirst({ where: own }))?.role_ids) ?? [];
  for (const { connection_id, subject, role_ids } of await otherGivers(change.tx, user_id, own)) {
    const unconfirmed = role_ids.filter((id) => !confirmed.includes(id));
    const data = { role_ids: await takeRoles(change, user_id, unconfirmed) };
    await change.tx.identity.updateMany({ where: { connection_id, subject }, data });
  }
}

/** From all of a connection's users at once. If it refuses, it has written nothing. */
export async function takeUnmappedRoles({ tx }: Change, connectionId: string, mapped: string[]): Promise<void> {
  const isTaken = Prisma.sql`held.role_id <> ALL (${mapped}::text[]) AND EXISTS (
    SELECT FROM identities i
    WHERE i.connection_id = ${connectionId} AND i.user_id = held.user_id AND held.role_id = ANY (i.role_ids))`;
  const [administrators] = await tx.$queryRaw<{ all_taken: boolean | null }[]>`
    SELECT COALESCE(bool_and(${isTaken}) FILTER (WHERE NOT u.blocked), bool_and(${isTaken})) AS all_taken
    FROM user_roles held JOIN roles r ON r.id = held.role_id JOIN users u ON u.user_id = held.user_id
    WHERE r.is_system`;
  if (administrators?.all_taken)
    throw new Conflict([], 'Every administrator has the role from this connection. Give it to another user first.');
  await tx.$executeRaw`DELETE FROM user_roles held WHERE ${isTaken}`;
  await tx.$executeRaw`
    UPDATE identities SET role_ids = ARRAY(SELECT id FROM unnest(role_ids) id WHERE id = ANY (${mapped}::text[]))
    WHERE connection_id = ${connectionId} AND NOT role_ids <@ ${mapped}::text[]`;
}
