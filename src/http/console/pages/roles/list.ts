import { createRole, listRoles, type RoleInput } from '../../../../core/directory/roles.ts';
import type { Group, View } from '../../blocks.ts';
import { readForm } from '../../inputs.ts';
import { linkTo } from '../../links.ts';
import { containing, creationView, pageOf, searchForm } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';

export function frame(visit: Visit): Omit<View, 'blocks'> {
  return {
    title: 'Roles',
    about: 'Sets of permissions to give to users.',
    links: [visit.can('create:roles') && { label: 'Create role', href: visit.url('/new/role') }],
    tabs: [
      { label: 'All roles', href: visit.url('/roles') },
      visit.can('read:resource_servers') && { label: 'Permissions', href: visit.url('/permissions') },
    ],
  };
}

export function roleGroups(role?: { name: string; description: string }): Group[] {
  return [
    {
      inputs: [
        { kind: 'text', name: 'name', label: 'Name', required: true, value: role?.name },
        { kind: 'text', name: 'description', label: 'Description', value: role?.description },
      ],
    },
  ];
}

export const rolesPage: ConsolePage = {
  path: '/roles',
  scopes: ['read:roles'],
  async view(visit) {
    const q = visit.query('q');
    const { rows, pager } = await pageOf(visit, listRoles(visit.db, q ? { name: containing(q) } : {}));
    const counted = await visit.db.rolePermission.groupBy({
      by: 'role_id',
      where: { role_id: { in: rows.map(({ id }) => id) } },
      _count: true,
    });
    const counts = new Map(counted.map(({ role_id, _count }) => [role_id, _count]));
    return {
      ...frame(visit),
      blocks: [
        searchForm('Name'),
        {
          kind: 'table',
          columns: ['Role', 'Description', 'Permissions'],
          rows: rows.map(({ id, name, description, is_system }) => [
            linkTo(visit, 'roles', id, name, is_system ? 'Built in' : undefined),
            description,
            String(counts.get(id) ?? 0),
          ]),
          empty: 'No role matches. Try a part of its name.',
          pager,
        },
      ],
    };
  },
};

export const newRolePage: ConsolePage = {
  path: '/new/role',
  scopes: ['read:roles', 'create:roles'],
  view: creationView('Create a role', { label: 'Roles', path: '/roles' }, roleGroups()),
  actions: {
    create: {
      scopes: ['create:roles'],
      async run(visit) {
        const role = await visit.change((change) => createRole(change, readForm<RoleInput>(visit, roleGroups())));
        const seesGrid = visit.can('read:resource_servers');
        return {
          message: `The role has been created.${seesGrid ? ' Now tick its permissions.' : ''}`,
          to: seesGrid ? '/permissions' : '/roles',
          query: { role },
        };
      },
    },
  },
};
