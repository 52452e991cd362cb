import type { Change } from '../../directory/change.ts';
import { MAX_ROLES } from '../../directory/user-schema.ts';

const SCOPES = ['create:role_members', 'update:users'];

/** Turns the names of roles in a file into roles that may be given from one. */
export class RoleGiver {
  private constructor(
    private readonly isAllowed: boolean,
    private readonly roles: ReadonlyMap<string, { id: string; manages: boolean }>,
    private readonly held: ReadonlyMap<string, { role_id: string }[]>,
  ) {}

  static async load({ tx, actor }: Change, names: string[], userIds: string[]): Promise<RoleGiver> {
    const isAllowed = SCOPES.some((scope) => actor.scopes?.includes(scope) ?? true);
    if (names.length === 0) return new RoleGiver(isAllowed, new Map(), new Map());
    const roles = await tx.$queryRaw<{ id: string; name: string; manages: boolean }[]>`
      SELECT r.id, r.name, r.is_system OR EXISTS (
        SELECT FROM role_permissions held JOIN permissions p ON p.id = held.permission_id JOIN apis a ON a.id = p.api_id
        WHERE held.role_id = r.id AND a.is_system) AS manages
      FROM roles r WHERE r.name = ANY (${[...new Set(names)]}::text[])`;
    const held = await tx.userRole.findMany({ where: { user_id: { in: userIds } } });
    const byName = new Map(roles.map((role) => [role.name, role]));
    return new RoleGiver(
      isAllowed,
      byName,
      Map.groupBy(held, ({ user_id }) => user_id),
    );
  }

  /** The ids of the roles that the user is to gain. Why any other is left out goes into `notes`. */
  gains(userId: string, names: string[], notes: string[]): string[] {
    const held = new Set(this.held.get(userId)?.map(({ role_id }) => role_id));
    const gained: string[] = [];
    for (const name of new Set(names)) {
      const role = this.roles.get(name);
      if (role && held.has(role.id)) continue;
      if (!this.isAllowed) notes.push(`Roles are not given, since the token has neither ${SCOPES.join(' nor ')}`);
      else if (!role) notes.push(`The role "${name}" does not exist here. Create it and import again`);
      else if (role.manages) notes.push(`The role "${name}" manages Keystead, and is never given from a file`);
      else if (held.size + gained.length >= MAX_ROLES) notes.push(`Roles beyond a user's ${MAX_ROLES} are not given`);
      else gained.push(role.id);
    }
    return gained;
  }
}
