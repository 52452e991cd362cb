import type { Api } from '../../../../core/directory/api-schema.ts';
import { findApi } from '../../../../core/directory/apis.ts';
import { InvalidInput } from '../../../../core/directory/faults.ts';
import { listRoles, updateRole } from '../../../../core/directory/roles.ts';
import type { Block } from '../../blocks.ts';
import { ticked } from '../../inputs.ts';
import { pathOf } from '../../links.ts';
import { apiPicker, inMemory, pageOf } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { frame } from './list.ts';

const SIZE = { roles: 12, permissions: 100 };

/** Unless one is named, the API that was last given a permission. */
async function shownApi({ db, query }: Visit): Promise<Api | undefined> {
  const latest = await db.permission.findFirst({
    orderBy: [{ api: { is_system: 'asc' } }, { id: 'desc' }],
    select: { api: { select: { identifier: true } } },
  });
  return findApi(db, query('api') || (latest?.api.identifier ?? ''));
}

async function grid(visit: Visit, api: Api): Promise<Block> {
  const roles = await pageOf(visit, listRoles(visit.db, { is_system: false }), { name: 'roles', size: SIZE.roles });
  // The role that the visitor came for has a column, whichever page it would be on.
  const wanted = { is_system: false, id: visit.query('role') };
  if (!roles.rows.some(({ id }) => id === wanted.id))
    roles.rows.unshift(...(await listRoles(visit.db, wanted).rows({ skip: 0, take: 1 })));
  const permissions = await pageOf(visit, inMemory([...api.permissions.values()]), { size: SIZE.permissions });
  if (roles.rows.length === 0)
    return {
      kind: 'notice',
      tone: 'plain',
      text: 'There are no roles of your own yet. Create one, and it gets a column here.',
    };
  if (permissions.rows.length === 0)
    return {
      kind: 'notice',
      tone: 'plain',
      text: `${api.name} has no permissions yet.`,
      link: { label: 'Add some', href: visit.url(pathOf('apis', api.id, 'permissions')) },
    };

  const where = {
    role_id: { in: roles.rows.map(({ id }) => id) },
    permission_id: { in: permissions.rows.map(({ id }) => id) },
  };
  const held = new Set(
    (await visit.db.rolePermission.findMany({ where })).map(
      ({ role_id, permission_id }) => `${role_id}:${permission_id}`,
    ),
  );
  const typed = visit.problem && new Set(ticked(visit, 'has'));
  return {
    kind: 'grid',
    title: api.name,
    about: api.enforce_policies
      ? undefined
      : 'RBAC is off for this API, so any user gets any of these, whatever their roles.',
    action: 'save',
    columns: roles.rows.map(({ id, name }) => ({ label: name, href: visit.url(pathOf('roles', id)) })),
    rows: permissions.rows.map((permission) => ({
      label: permission.value,
      note: permission.description,
      cells: roles.rows.map((role) => {
        const name = `${role.id}:${permission.id}`;
        return { name, was: held.has(name), on: (typed ?? held).has(name) };
      }),
    })),
    pagers: [
      { of: 'roles', ...roles.pager },
      { of: 'permissions', ...permissions.pager },
    ],
  };
}

export const gridPage: ConsolePage = {
  path: '/permissions',
  scopes: ['read:roles', 'read:resource_servers'],
  async view(visit) {
    const api = await shownApi(visit);
    const picker = await apiPicker(visit, 'api');
    return {
      ...frame(visit),
      blocks: [
        {
          kind: 'form',
          inline: true,
          groups: [{ inputs: [{ ...picker, value: api?.identifier } as typeof picker] }],
          hidden: visit.query('role') ? { role: visit.query('role') } : undefined,
          submit: 'Show',
        },
        api
          ? await grid(visit, api)
          : { kind: 'notice', tone: 'plain', text: 'No API has that identifier. Choose another.' },
      ],
    };
  },
  actions: {
    save: {
      scopes: ['update:roles'],
      // Only the boxes that were changed count, so other pages of the grid and a colleague's changes are left alone.
      async run(visit) {
        const [now, before] = [new Set(ticked(visit, 'has')), new Set(ticked(visit, 'had'))];
        const boxes = [...now.symmetricDifference(before)].map((name) => {
          const [, role = '', permission] = /^(\w+):(\d{1,9})$/.exec(name) ?? [];
          return {
            role,
            permission: Number(permission ?? 0),
            how: now.has(name) ? ('add' as const) : ('remove' as const),
          };
        });
        await visit.change(async (change) => {
          for (const same of Map.groupBy(boxes, ({ role, how }) => `${how} ${role}`).values()) {
            const rows = await change.tx.permission.findMany({
              where: { id: { in: same.map(({ permission }) => permission) } },
              include: { api: true },
            });
            if (!same[0] || rows.length < same.length)
              throw new InvalidInput([], 'One of these permissions has been deleted meanwhile. Nothing was saved.');
            const permissions = rows.map(({ value, api }) => ({
              permission_name: value,
              resource_server_identifier: api.identifier,
            }));
            await updateRole(change, same[0].role, { permissions }, same[0].how);
          }
        });
        return { message: boxes.length > 0 ? 'The permissions have been saved.' : 'Nothing was changed.' };
      },
    },
  },
};
