import { mayMoveRoles } from './authority.ts';
import type { Change } from './change.ts';
import { requireRoles } from './roles.ts';
import { loginName, type Profile } from './user-schema.ts';

/** Once somebody has given a role to a user, or taken it, it is no longer a group's to take back. */
export async function detachFromGroups(change: Change, user: Profile, roleIds: string[]): Promise<void> {
  const { tx } = change;
  const { user_id } = user;
  const givers = await tx.identity.findMany({ where: { user_id, role_ids: { hasSome: roleIds } } });
  if (givers.length === 0) return;
  for (const { connection_id, subject, role_ids } of givers) {
    const data = { role_ids: role_ids.filter((id) => !roleIds.includes(id)) };
    await tx.identity.updateMany({ where: { connection_id, subject }, data });
  }

  const detached = givers.flatMap(({ role_ids }) => role_ids).filter((id) => roleIds.includes(id));
  const held = await tx.userRole.findMany({ where: { user_id, role_id: { in: detached } } });
  const lasting = held.map(({ role_id }) => role_id);
  if (lasting.length === 0) return;
  await mayMoveRoles(change, lasting);
  const roles = (await requireRoles(tx, 'id', lasting)).map(({ name }) => name);
  const user_name = loginName(user);
  change.recordAction(
    `Gave the user ${user_name} roles that only a group had given`,
    { user_id, user_name },
    { roles },
  );
}
