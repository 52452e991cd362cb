import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma, Role } from '../../platform/database/generated/client.ts';
import { randomId } from '../../platform/random.ts';
import { MAX_PERMISSIONS } from './api-schema.ts';
import { mayMovePermissions, mayMoveRoles } from './authority.ts';
import type { Change } from './change.ts';
import { alters, sameMembers } from './difference.ts';
import { Conflict, InvalidInput, NotFound, validate } from './faults.ts';
import * as field from './fields.ts';
import { type Adjustment, adjust, moved } from './holdings.ts';
import { type Listing, orderedBy } from './listing.ts';
import {
  type DescribedPermission,
  findPermissions,
  permissionIds,
  permissionLabel,
  permissionReferences,
} from './permission-references.ts';

export type { Role };

export const roleSchema = z.object({
  name: field.name,
  description: field.description.optional(),
  permissions: permissionReferences.optional(),
});

export type RoleInput = z.input<typeof roleSchema>;

function refuseSystemRole(role: Role | undefined): void {
  if (role?.is_system) throw new InvalidInput(['name'], 'this role is built in and cannot be changed');
}

async function findRole(queries: Queries, name: string): Promise<Role | undefined> {
  return (await queries.role.findUnique({ where: { name } })) ?? undefined;
}

export async function getRole(queries: Queries, by: { id: string } | { name: string }): Promise<Role> {
  const role = await queries.role.findUnique({ where: by });
  if (!role) throw new NotFound('role', 'id' in by ? by.id : by.name);
  return role;
}

export function listRoles(queries: Queries, where: Prisma.RoleWhereInput = {}): Listing<Role> {
  return {
    rows: (window) => queries.role.findMany(orderedBy('name', where, window)),
    count: () => queries.role.count({ where }),
    placeOf: (role) => [role.name],
  };
}

export function permissionsOfRole(queries: Queries, role_id: string): Promise<DescribedPermission[]> {
  return findPermissions(queries, { roles: { some: { role_id } } });
}

/** The roles with these names, or these ids. All must exist. */
export async function requireRoles(queries: Queries, by: 'name' | 'id', values: string[]): Promise<Role[]> {
  const roles = await queries.role.findMany({ where: { [by]: { in: values } } });
  const known = new Set(roles.map((role) => role[by]));
  const index = values.findIndex((value) => !known.has(value));
  if (index === -1) return roles;
  const missing = `"${values[index]}"`;
  throw new InvalidInput(
    ['roles', index],
    by === 'id' ? `no role has the id ${missing}` : `no role is named ${missing}; add it under roles`,
  );
}

/** Creates a role, or updates the given fields of the one with that name. Returns its id. */
export async function putRole(change: Change, input: RoleInput): Promise<string> {
  const given = validate(roleSchema, input);
  return save(change, await findRole(change.tx, given.name), given, 'set');
}

export function createRole(change: Change, input: RoleInput): Promise<string> {
  return save(change, undefined, validate(roleSchema, input), 'set');
}

/** @param how What to do with `permissions`, if they are given. */
export async function updateRole(
  change: Change,
  id: string,
  input: Partial<RoleInput>,
  how: Adjustment = 'set',
): Promise<void> {
  const existing = await getRole(change.tx, { id });
  await save(change, existing, validate(roleSchema, { name: existing.name, ...input }), how);
}

async function save(
  change: Change,
  existing: Role | undefined,
  input: z.output<typeof roleSchema>,
  how: Adjustment,
): Promise<string> {
  const { tx } = change;
  const { permissions, ...given } = input;
  refuseSystemRole(existing);
  if (given.name !== existing?.name && (await findRole(tx, given.name)))
    throw new Conflict(['name'], 'another role has this name');

  const id = existing?.id ?? randomId();
  const heldPermissions = await permissionsOfRole(tx, id);
  const held = heldPermissions.map((permission) => permission.id);
  const wanted = permissions ? adjust(held, how, await permissionIds(tx, permissions)) : held;
  if (existing && !alters(existing, given) && sameMembers(held, wanted)) return id;
  if (wanted.length > MAX_PERMISSIONS)
    throw new InvalidInput(['permissions'], `a role can have at most ${MAX_PERMISSIONS}`);
  await mayMovePermissions(change, moved(held, wanted));
  if (existing && existing.name !== given.name) await mayMoveRoles(change, [id]);

  const createMany = { data: wanted.map((permission_id) => ({ permission_id })) };
  const saved = await tx.role.upsert({
    where: { id },
    create: { id, description: '', ...given, permissions: { createMany } },
    update: { ...given, permissions: { deleteMany: {}, createMany } },
  });
  change.record('role', saved.name, {
    before: existing && logged(existing, heldPermissions),
    after: logged(saved, await permissionsOfRole(tx, id)),
  });
  return id;
}

function logged({ name, description }: Role, permissions: DescribedPermission[]): object {
  return { name, description, permissions: permissions.map(permissionLabel) };
}

export async function deleteRole(change: Change, name: string): Promise<void> {
  const role = await getRole(change.tx, { name });
  refuseSystemRole(role);
  await mayMoveRoles(change, [role.id]);
  await change.tx.role.delete({ where: { name } });
  change.record('role', name, { before: role });
}
