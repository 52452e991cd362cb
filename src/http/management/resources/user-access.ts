import { z } from 'zod';
import * as field from '../../../core/directory/fields.ts';
import { findPermissions, heldBy } from '../../../core/directory/permission-references.ts';
import { sourcesOf } from '../../../core/directory/permission-sources.ts';
import { listRoles } from '../../../core/directory/roles.ts';
import { getProfile } from '../../../core/directory/user-lookup.ts';
import { MAX_ROLES } from '../../../core/directory/user-schema.ts';
import { adjustPermissions, adjustRoles } from '../../../core/directory/users.ts';
import { PAGING, page } from '../paging.ts';
import { type Route, route } from '../route.ts';
import { PERMISSIONS_BODY, pageOfPermissions, permissionsPage } from './permissions.ts';
import { presentRole, rolesPage } from './roles.ts';

const roleIds = z.object({ roles: z.array(field.name).max(MAX_ROLES) });

export const USER_ACCESS_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/users/:id/roles',
    summary: 'List the roles of a user',
    scopes: ['read:users', 'read:role_members'],
    query: PAGING,
    answer: rolesPage,
    async handle({ db, params, query }) {
      const { user_id } = await getProfile(db, params.id);
      return page('roles', listRoles(db, { users: { some: { user_id } } }), query, presentRole);
    },
  }),
  route({
    method: 'POST',
    path: '/users/:id/roles',
    summary: 'Give roles to a user',
    scopes: ['update:users', 'create:role_members'],
    body: roleIds,
    handle: ({ change, params, body }) => change((c) => adjustRoles(c, params.id, 'add', body.roles)),
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/roles',
    summary: 'Take roles from a user',
    scopes: ['update:users', 'delete:role_members'],
    body: roleIds,
    handle: ({ change, params, body }) => change((c) => adjustRoles(c, params.id, 'remove', body.roles)),
  }),
  route({
    method: 'GET',
    path: '/users/:id/permissions',
    summary: 'List the permissions of a user, direct and by role',
    scopes: ['read:users'],
    query: PAGING,
    answer: permissionsPage,
    async handle({ db, params, query }) {
      const { user_id } = await getProfile(db, params.id);
      const sources = await sourcesOf(db, user_id);
      const permissions = await findPermissions(db, heldBy({ user_id }));
      return pageOfPermissions(
        permissions.map((permission) => ({ ...permission, sources: sources.get(permission.id) })),
        query,
      );
    },
  }),
  route({
    method: 'POST',
    path: '/users/:id/permissions',
    summary: 'Give permissions to a user directly',
    scopes: ['update:users'],
    ...PERMISSIONS_BODY,
    status: 201,
    handle: ({ change, params, body }) => change((c) => adjustPermissions(c, params.id, 'add', body.permissions)),
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/permissions',
    summary: 'Take direct permissions from a user',
    scopes: ['update:users'],
    ...PERMISSIONS_BODY,
    handle: ({ change, params, body }) => change((c) => adjustPermissions(c, params.id, 'remove', body.permissions)),
  }),
];
