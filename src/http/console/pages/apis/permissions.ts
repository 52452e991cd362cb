import { apiSettings, type Permission, permissionSchema } from '../../../../core/directory/api-schema.ts';
import { getApi, updateApi } from '../../../../core/directory/apis.ts';
import { Conflict, NotFound, validate } from '../../../../core/directory/faults.ts';
import type { Block, Group, Input } from '../../blocks.ts';
import { readChanges, readForm } from '../../inputs.ts';
import { pathOf } from '../../links.ts';
import { hereWith, inMemory, pageOf } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { frame } from './frame.ts';

function details(permission?: Permission): Input[] {
  return [
    {
      kind: 'text',
      name: 'description',
      label: 'Description',
      value: permission?.description,
      hint: 'Shown on the consent page.',
      placeholder: 'See your orders',
    },
    {
      kind: 'switch',
      name: 'require_mfa',
      label: 'Needs a recent second factor (step-up)',
      value: permission?.require_mfa,
    },
  ];
}

const NEW: Group[] = [
  {
    inputs: [
      { kind: 'text', name: 'value', label: 'Permission', required: true, placeholder: 'read:orders' },
      ...details(),
    ],
  },
];

/** Reads and writes the list in one change, so that two administrators do not undo each other's additions. */
async function editList(visit: Visit, edit: (scopes: Permission[]) => Permission[]): Promise<void> {
  await visit.change(async (change) =>
    updateApi(change, visit.id, { scopes: edit(apiSettings(await getApi(change.tx, visit.id)).scopes) }),
  );
}

function form(visit: Visit, edited: Permission | undefined): Block {
  const shared = { kind: 'form', hiddenIfLocked: true } as const;
  if (!edited) return { ...shared, title: 'Add a permission', action: 'add', groups: NEW, submit: 'Add' };
  return {
    ...shared,
    title: `Edit ${edited.value}`,
    action: 'edit',
    groups: [{ inputs: details(edited) }],
    submit: 'Save',
    cancel: hereWith(visit, { edit: undefined }),
  };
}

export const permissionsPage: ConsolePage = {
  path: '/apis/:id/permissions',
  scopes: ['read:resource_servers'],
  async view(visit) {
    const api = await getApi(visit.db, visit.id);
    const { rows, pager } = await pageOf(visit, inMemory([...api.permissions.values()]), { size: 100 });
    const mayEdit = !api.is_system && visit.can('update:resource_servers');
    const edited = api.permissions.get(visit.query('edit'));
    const table: Block = {
      kind: 'table',
      title: 'Permissions',
      columns: ['Permission', 'Description', 'Step-up', ''],
      rows: rows.map(({ value, description, require_mfa }) => [
        { text: value, look: 'code' },
        description,
        require_mfa ? { text: 'Second factor', look: 'warn' } : undefined,
        {
          of: value,
          controls: mayEdit
            ? [
                { label: 'Edit', href: hereWith(visit, { edit: value }) },
                { label: 'Delete', action: 'delete', target: value },
              ]
            : [],
        },
      ]),
      empty: 'There are none yet. Add one for each thing that the API guards.',
      pager,
    };
    return {
      ...frame(visit, api),
      blocks: mayEdit && edited ? [form(visit, edited)] : [table, mayEdit && form(visit, undefined)],
    };
  },
  actions: {
    add: {
      scopes: ['update:resource_servers'],
      async run(visit) {
        const added = validate(permissionSchema, readForm(visit, NEW));
        await editList(visit, (scopes) => {
          if (scopes.some(({ value }) => value === added.value))
            throw new Conflict(['value'], 'the API has this permission already');
          return [...scopes, added];
        });
        return { message: `The permission ${added.value} has been added.` };
      },
    },
    edit: {
      scopes: ['update:resource_servers'],
      async run(visit) {
        const [value, changes] = [visit.query('edit'), readChanges(visit, [{ inputs: details() }])];
        await editList(visit, (scopes) => {
          if (!scopes.some((scope) => scope.value === value)) throw new NotFound('permission', value);
          return scopes.map((scope) =>
            scope.value === value ? validate(permissionSchema, { ...scope, ...changes }) : scope,
          );
        });
        return { message: 'The permission has been saved.', to: pathOf('apis', visit.id, 'permissions') };
      },
    },
    delete: {
      scopes: ['update:resource_servers'],
      ask: async (visit) => ({
        title: `Delete ${visit.posted('target')}?`,
        about: 'It is taken from every role, user and machine that has it.',
        label: 'Delete',
      }),
      async run(visit) {
        await editList(visit, (scopes) => scopes.filter(({ value }) => value !== visit.posted('target')));
        return { message: 'The permission has been deleted.' };
      },
    },
  },
};
