import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import { randomId } from '../../platform/random.ts';
import { alters, type Change, InvalidInput, sameMembers, validate } from './change.ts';
import * as field from './fields.ts';
import { permissionIds, permissionReferences } from './permission-references.ts';

export const roleSchema = z.object({
  name: field.name,
  description: field.description.optional(),
  permissions: permissionReferences.optional(),
});

export type RoleInput = z.input<typeof roleSchema>;

function refuseSystemRole(role: { is_system: boolean } | null): void {
  if (role?.is_system) throw new InvalidInput(['name'], 'this role is built in and cannot be changed');
}

export async function roleIds(queries: Queries, names: string[]): Promise<string[]> {
  const roles = await queries.role.findMany({ where: { name: { in: names } } });
  const known = new Set(roles.map((role) => role.name));
  const index = names.findIndex((name) => !known.has(name));
  if (index !== -1) throw new InvalidInput(['roles', index], `no role is named "${names[index]}"; add it under roles`);
  return roles.map((role) => role.id);
}

/** Creates a role, or updates the given fields of the one with that name. */
export async function putRole(change: Change, input: RoleInput): Promise<void> {
  const { permissions, ...given } = validate(roleSchema, input);
  const where = { name: given.name };
  const existing = await change.tx.role.findUnique({ where, include: { permissions: true } });
  refuseSystemRole(existing);

  const held = existing?.permissions.map(({ permission_id }) => permission_id) ?? [];
  const wanted = permissions ? await permissionIds(change.tx, permissions) : held;
  if (existing && !alters(existing, given) && sameMembers(held, wanted)) return;

  const createMany = { data: wanted.map((permission_id) => ({ permission_id })) };
  await change.tx.role.upsert({
    where,
    create: { id: randomId(), description: '', ...given, permissions: { createMany } },
    update: { ...given, permissions: { deleteMany: {}, createMany } },
  });
  await change.record(`${existing ? 'Updated' : 'Created'} the role ${given.name}`);
}

export async function deleteRole(change: Change, name: string): Promise<void> {
  const role = await change.tx.role.findUnique({ where: { name } });
  if (!role) throw new InvalidInput(['name'], 'there is no such role');
  refuseSystemRole(role);
  await change.tx.role.delete({ where: { name } });
  await change.record(`Deleted the role ${name}`);
}
