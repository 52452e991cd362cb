import type { ApiInput } from '../../../../core/directory/api-schema.ts';
import { createApi, listApis } from '../../../../core/directory/apis.ts';
import type { Group } from '../../blocks.ts';
import { readForm } from '../../inputs.ts';
import { linkTo, pathOf } from '../../links.ts';
import { containing, creationView, pageOf, searchForm } from '../../lists.ts';
import type { ConsolePage } from '../../page.ts';
import { RBAC } from './settings.ts';

export const apisPage: ConsolePage = {
  path: '/apis',
  scopes: ['read:resource_servers'],
  async view(visit) {
    const q = visit.query('q');
    const { rows, pager } = await pageOf(
      visit,
      listApis(visit.db, q ? { OR: [{ name: containing(q) }, { identifier: containing(q) }] } : {}),
    );
    return {
      title: 'APIs',
      about: 'What access tokens are for, and the permissions that each checks.',
      links: [visit.can('create:resource_servers') && { label: 'Create API', href: visit.url('/new/api') }],
      blocks: [
        searchForm('Name or identifier'),
        {
          kind: 'table',
          columns: ['Name', 'Identifier', 'Permissions', 'RBAC'],
          rows: rows.map((api) => [
            linkTo(visit, 'apis', api.id, api.name, api.is_system ? 'Built in' : undefined),
            { text: api.identifier, look: 'copy' },
            String(api.permissions.size),
            api.enforce_policies ? { text: 'On', look: 'good' } : { text: 'Off', look: 'plain' },
          ]),
          empty: 'No API matches. Try a part of its name or its identifier.',
          pager,
        },
      ],
    };
  },
};

const NEW: Group[] = [
  {
    inputs: [
      { kind: 'text', name: 'name', label: 'Name', required: true },
      {
        kind: 'text',
        name: 'identifier',
        label: 'Identifier',
        required: true,
        placeholder: 'https://orders.example.com',
        hint: 'What applications send as the audience. It is never called, and cannot be changed later.',
      },
      { ...RBAC, value: true },
    ],
  },
];

export const newApiPage: ConsolePage = {
  path: '/new/api',
  scopes: ['read:resource_servers', 'create:resource_servers'],
  view: creationView('Create an API', { label: 'APIs', path: '/apis' }, NEW),
  actions: {
    create: {
      scopes: ['create:resource_servers'],
      async run(visit) {
        const given = readForm<ApiInput>(visit, NEW);
        const token_dialect = given.enforce_policies ? 'access_token_authz' : 'access_token';
        const { id } = await visit.change((change) => createApi(change, { ...given, token_dialect }));
        return {
          message: 'The API has been created. Now add the permissions that it checks.',
          to: pathOf('apis', id, 'permissions'),
        };
      },
    },
  },
};
