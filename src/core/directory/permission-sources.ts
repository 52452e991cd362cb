import type { Queries } from '../../platform/database/connect.ts';

export interface PermissionSource {
  source_id: string;
  source_name: string;
  /** DIRECT or ROLE. */
  source_type: string;
}

/** By permission id, where a user has it from. */
export async function sourcesOf(queries: Queries, user_id: string): Promise<Map<number, PermissionSource[]>> {
  const direct = await queries.userPermission.findMany({ where: { user_id } });
  const byRole = await queries.rolePermission.findMany({
    where: { role: { users: { some: { user_id } } } },
    include: { role: { select: { name: true } } },
  });
  const held = [
    ...direct.map(({ permission_id }) => ({
      permission_id,
      source: { source_id: '', source_name: '', source_type: 'DIRECT' },
    })),
    ...byRole.map(({ permission_id, role_id, role }) => ({
      permission_id,
      source: { source_id: role_id, source_name: role.name, source_type: 'ROLE' },
    })),
  ];
  const grouped = Map.groupBy(held, ({ permission_id }) => permission_id);
  return new Map([...grouped].map(([id, ways]) => [id, ways.map(({ source }) => source)]));
}
