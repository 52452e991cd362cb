import { findPermissions, heldBy } from '../../../../core/directory/permission-references.ts';
import { sourcesOf } from '../../../../core/directory/permission-sources.ts';
import { getRole, listRoles } from '../../../../core/directory/roles.ts';
import { getProfile } from '../../../../core/directory/user-lookup.ts';
import { adjustPermissions, adjustRoles } from '../../../../core/directory/users.ts';
import type { Block } from '../../blocks.ts';
import { faultAt } from '../../inputs.ts';
import { linkTo } from '../../links.ts';
import { inMemory, OPTIONS_WINDOW, pageOf, picker } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { frame } from './frame.ts';

async function roleBlocks(visit: Visit): Promise<(Block | false)[]> {
  const { db, id: user_id } = visit;
  const { rows, pager } = await pageOf(visit, listRoles(db, { users: { some: { user_id } } }), { name: 'roles' });
  const others = visit.can('read:roles')
    ? await listRoles(db, { users: { none: { user_id } } }).rows(OPTIONS_WINDOW)
    : undefined;
  // With no role chosen at first, so that a slip makes nobody an administrator.
  const options = others && [
    { value: '', label: 'Choose a role' },
    ...others.map(({ name }) => ({ value: name, label: name })),
  ];
  return [
    others?.length !== 0 && {
      kind: 'form',
      inline: true,
      action: 'give',
      hiddenIfLocked: true,
      groups: [{ inputs: [picker('role', 'Role', options, 'Its name')] }],
      submit: 'Give the role',
    },
    {
      kind: 'table',
      title: 'Roles',
      columns: ['Role', ''],
      rows: rows.map(({ id, name, description }) => [
        linkTo(visit, 'roles', id, name, description),
        { of: name, controls: [{ label: 'Take away', action: 'take', target: id }] },
      ]),
      empty: 'This user has no role. Give one, and its permissions appear below.',
      pager,
    },
  ];
}

async function permissionBlock(visit: Visit): Promise<Block> {
  const { db, id: user_id } = visit;
  const sources = await sourcesOf(db, user_id);
  const { rows, pager } = await pageOf(visit, inMemory(await findPermissions(db, heldBy({ user_id }))));
  return {
    kind: 'table',
    title: 'Effective permissions',
    columns: ['Permission', 'API', 'Comes from', ''],
    rows: rows.map(({ id, permission_name, description, resource_server_identifier: api, resource_server_name }) => {
      const from = sources.get(id) ?? [];
      const isDirect = from.some(({ source_type }) => source_type === 'DIRECT');
      return [
        { text: permission_name, look: 'code', note: description },
        resource_server_name,
        from.map(({ source_name }) => (source_name ? `The role ${source_name}` : 'Given directly')).join(', '),
        {
          of: permission_name,
          controls: [isDirect && { label: 'Take away', action: 'take-direct', target: `${permission_name} ${api}` }],
        },
      ];
    }),
    empty: 'None. Give the user a role that has some.',
    pager,
  };
}

export const userAccessPage: ConsolePage = {
  path: '/users/:id/access',
  scopes: ['read:users'],
  view: async (visit) => ({
    ...frame(visit, await getProfile(visit.db, visit.id)),
    blocks: [...(await roleBlocks(visit)), await permissionBlock(visit)],
  }),
  actions: {
    give: {
      scopes: ['update:users'],
      async run(visit) {
        const { id, name } = await faultAt('role', getRole(visit.db, { name: visit.posted('role') }));
        await visit.change((change) => adjustRoles(change, visit.id, 'add', [id]));
        return { message: `The user now has the role ${name}.` };
      },
    },
    take: {
      scopes: ['update:users'],
      ask: async (visit) => ({
        title: `Take away the role ${(await getRole(visit.db, { id: visit.posted('target') })).name}?`,
        about: 'The user’s next token will be without its permissions.',
        label: 'Take it away',
      }),
      async run(visit) {
        await visit.change((change) => adjustRoles(change, visit.id, 'remove', [visit.posted('target')]));
        return { message: 'The role has been taken away.' };
      },
    },
    'take-direct': {
      scopes: ['update:users'],
      ask: async (visit) => ({
        title: `Take away ${visit.posted('target').split(' ')[0]}?`,
        about: 'The user keeps it if one of their roles has it.',
        label: 'Take it away',
      }),
      async run(visit) {
        const [permission_name = '', ...api] = visit.posted('target').split(' ');
        await visit.change((change) =>
          adjustPermissions(change, visit.id, 'remove', [
            { permission_name, resource_server_identifier: api.join(' ') },
          ]),
        );
        return { message: 'The permission has been taken away.' };
      },
    },
  },
};
