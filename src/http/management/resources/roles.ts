import { z } from 'zod';
import { displayNames } from '../../../core/access/identity.ts';
import * as field from '../../../core/directory/fields.ts';
import { escapeLike } from '../../../core/directory/listing.ts';
import { listRoleMembers } from '../../../core/directory/role-members.ts';
import {
  createRole,
  deleteRole,
  getRole,
  listRoles,
  permissionsOfRole,
  type Role,
  roleSchema,
  updateRole,
} from '../../../core/directory/roles.ts';
import { adjustRoles } from '../../../core/directory/users.ts';
import { PAGING, page, pageOf } from '../paging.ts';
import { type Route, route } from '../route.ts';
import { PERMISSIONS_BODY, pageOfPermissions, permissionsPage } from './permissions.ts';

const role = z.strictObject({
  id: z.string(),
  name: z.string(),
  description: z.string(),
  is_system: z.literal(true).optional(),
});
export const rolesPage = pageOf('roles', role);
const member = z.strictObject({
  user_id: z.string(),
  email: z.string().optional(),
  name: z.string(),
  picture: z.string().optional(),
});
const settings = roleSchema.omit({ permissions: true });
const tolerated = { type: ['tenant'], owner_id: [] };

export function presentRole({ id, name, description, is_system }: Role): z.input<typeof role> {
  return { id, name, description, ...(is_system && { is_system }) };
}

export const ROLE_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/roles',
    summary: 'List roles',
    scopes: ['read:roles'],
    query: PAGING.extend({
      name_filter: field.text(255).optional().describe('Part of the name, in any case'),
      type: z.enum(['tenant']).optional().describe('Leaves out the built-in role'),
    }),
    answer: rolesPage,
    handle({ db, query }) {
      const where = {
        ...(query.name_filter && { name: { contains: escapeLike(query.name_filter), mode: 'insensitive' as const } }),
        ...(query.type && { is_system: false }),
      };
      return page('roles', listRoles(db, where), query, presentRole);
    },
  }),
  route({
    method: 'POST',
    path: '/roles',
    summary: 'Create a role',
    scopes: ['create:roles'],
    body: settings,
    tolerated,
    answer: role,
    handle: ({ change, body }) =>
      change(async (c) => presentRole(await getRole(c.tx, { id: await createRole(c, body) }))),
  }),
  route({
    method: 'GET',
    path: '/roles/:id',
    summary: 'Get a role',
    scopes: ['read:roles'],
    answer: role,
    handle: async ({ db, params }) => presentRole(await getRole(db, params)),
  }),
  route({
    method: 'PATCH',
    path: '/roles/:id',
    summary: 'Update a role',
    scopes: ['update:roles'],
    body: settings.partial(),
    tolerated,
    answer: role,
    handle: ({ change, params, body }) =>
      change(async (c) => {
        await updateRole(c, params.id, body);
        return presentRole(await getRole(c.tx, params));
      }),
  }),
  route({
    method: 'DELETE',
    path: '/roles/:id',
    summary: 'Delete a role',
    scopes: ['delete:roles'],
    handle: ({ change, params }) => change(async (c) => deleteRole(c, (await getRole(c.tx, params)).name)),
  }),
  route({
    method: 'GET',
    path: '/roles/:id/permissions',
    summary: 'List the permissions of a role',
    scopes: ['read:roles'],
    query: PAGING,
    answer: permissionsPage,
    handle: async ({ db, params, query }) =>
      pageOfPermissions(await permissionsOfRole(db, (await getRole(db, params)).id), query),
  }),
  route({
    method: 'POST',
    path: '/roles/:id/permissions',
    summary: 'Give permissions to a role',
    scopes: ['update:roles'],
    ...PERMISSIONS_BODY,
    status: 201,
    handle: ({ change, params, body }) => change((c) => updateRole(c, params.id, body, 'add')),
  }),
  route({
    method: 'DELETE',
    path: '/roles/:id/permissions',
    summary: 'Take permissions from a role',
    scopes: ['update:roles'],
    ...PERMISSIONS_BODY,
    handle: ({ change, params, body }) => change((c) => updateRole(c, params.id, body, 'remove')),
  }),
  route({
    method: 'GET',
    path: '/roles/:id/users',
    summary: 'List the users who have a role',
    scopes: ['read:users', 'read:role_members'],
    query: PAGING,
    answer: pageOf('users', member),
    handle: async ({ db, params, query }) =>
      page('users', listRoleMembers(db, (await getRole(db, params)).id), query, (user) => ({
        user_id: user.user_id,
        email: user.email ?? undefined,
        name: displayNames(user).name,
        picture: user.picture ?? undefined,
      })),
  }),
  route({
    method: 'POST',
    path: '/roles/:id/users',
    summary: 'Give a role to users',
    scopes: ['update:roles', 'create:role_members'],
    body: z.object({ users: z.array(field.text(300)).max(1000) }),
    status: 200,
    handle: ({ change, params, body }) =>
      change(async (c) => {
        const { id } = await getRole(c.tx, params);
        for (const user_id of new Set(body.users)) await adjustRoles(c, user_id, 'add', [id]);
      }),
  }),
];
