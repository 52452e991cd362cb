import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma } from '../../platform/database/generated/client.ts';
import { type Api, MAX_PERMISSIONS } from './api-schema.ts';
import { requireApi } from './apis.ts';
import { InvalidInput } from './faults.ts';
import * as field from './fields.ts';

/** How roles and users name their permissions. */
export const permissionReferences = z
  .array(z.object({ resource_server_identifier: field.apiIdentifier, permission_name: field.scopeName }))
  .max(MAX_PERMISSIONS);

export type PermissionReferences = z.output<typeof permissionReferences>;

export interface DescribedPermission {
  id: number;
  resource_server_identifier: string;
  resource_server_name: string;
  permission_name: string;
  description: string;
}

export async function findPermissions(
  queries: Queries,
  where: Prisma.PermissionWhereInput,
): Promise<DescribedPermission[]> {
  const include = { api: { select: { identifier: true, name: true } } };
  const rows = await queries.permission.findMany({
    where,
    include,
    orderBy: [{ api: { identifier: 'asc' } }, { value: 'asc' }],
  });
  return rows.map(({ id, api, value, description }) => ({
    id,
    resource_server_identifier: api.identifier,
    resource_server_name: api.name,
    permission_name: value,
    description,
  }));
}

/** The permissions that any of these users has, directly or by role. */
export function heldBy(
  users: { user_id: string | { in: string[] } } | { user: Prisma.UserWhereInput },
): Prisma.PermissionWhereInput {
  return { OR: [{ users: { some: users } }, { roles: { some: { role: { users: { some: users } } } } }] };
}

/** One line that tells a permission from every other. */
export function permissionLabel(permission: PermissionReferences[number]): string {
  return `${permission.permission_name} of ${permission.resource_server_identifier}`;
}

export function permissionId(api: Api, value: string, path: PropertyKey[]): number {
  const permission = api.permissions.get(value);
  if (!permission) throw new InvalidInput(path, `"${value}" is not among the scopes of the API ${api.identifier}`);
  return permission.id;
}

export async function permissionIds(queries: Queries, references: PermissionReferences): Promise<number[]> {
  const apis = new Map<string, Api>();
  const ids = new Set<number>();
  for (const [index, { resource_server_identifier: identifier, permission_name: value }] of references.entries()) {
    const path = ['permissions', index];
    const api =
      apis.get(identifier) ?? (await requireApi(queries, identifier, [...path, 'resource_server_identifier']));
    apis.set(identifier, api);
    ids.add(permissionId(api, value, [...path, 'permission_name']));
  }
  return [...ids];
}
