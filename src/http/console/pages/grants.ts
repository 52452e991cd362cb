import type { Api } from '../../../core/directory/api-schema.ts';
import { getApi } from '../../../core/directory/apis.ts';
import {
  type ClientGrant,
  createClientGrant,
  deleteClientGrant,
  findClientGrant,
  putClientGrant,
} from '../../../core/directory/client-grants.ts';
import type { Client } from '../../../core/directory/client-schema.ts';
import { requireClient } from '../../../core/directory/clients.ts';
import { InvalidInput, NotFound } from '../../../core/directory/faults.ts';
import type { Cell, Group } from '../blocks.ts';
import { readChanges, ticked } from '../inputs.ts';
import { pathOf } from '../links.ts';
import type { ConsolePage, Outcome, Visit } from '../page.ts';

const MAX_NAMED = 6;

export function grantCells(visit: Visit, { client_id, audience, scope }: ClientGrant, of: string): Cell[] {
  const more = scope.length > MAX_NAMED ? `and ${scope.length - MAX_NAMED} more` : undefined;
  const edit = {
    label: visit.can('update:client_grants') ? 'Edit' : 'View',
    href: visit.url('/grant', { client: client_id, api: audience }),
  };
  return [
    scope.length > 0 ? { text: scope.slice(0, MAX_NAMED).join(' '), look: 'code', note: more } : 'None',
    { of, controls: [visit.can(...grantPage.scopes) && edit] },
  ];
}

async function pairOf(visit: Visit): Promise<{ client: Client; api: Api }> {
  const client = await requireClient(visit.db, visit.query('client')).catch((error: unknown) => {
    throw error instanceof InvalidInput ? new NotFound('application', visit.query('client')) : error;
  });
  return { client, api: await getApi(visit.db, visit.query('api')) };
}

function groups(api: Api, grant: ClientGrant | undefined): Group[] {
  const options = [...api.permissions.values()]
    .filter(({ require_mfa }) => !require_mfa)
    .map(({ value, description }) => ({ value, label: value, note: description }));
  const hint =
    options.length > 0
      ? 'A machine never gets a permission that needs a second factor.'
      : 'This API has no permissions that a machine can have. Its tokens will have no scope.';
  return [{ inputs: [{ kind: 'checks', name: 'scope', label: 'Permissions', options, value: grant?.scope, hint }] }];
}

async function save(visit: Visit, isNew: boolean): Promise<Outcome> {
  const { client, api } = await pairOf(visit);
  const pair = { client_id: client.client_id, audience: api.identifier };
  await visit.change(async (change) => {
    if (isNew) return void (await createClientGrant(change, { ...pair, scope: ticked(visit, 'scope') }));
    const grant = await findClientGrant(change.tx, pair.client_id, pair.audience);
    if (!grant) throw new InvalidInput([], 'This authorisation has been revoked meanwhile.');
    const { scope } = readChanges<{ scope?: string[] }>(visit, groups(api, grant));
    if (scope) await putClientGrant(change, { ...pair, scope });
  });
  return { message: 'The authorisation has been saved.', to: pathOf('applications', client.client_id, 'apis') };
}

/** What one machine may do at one API. Reached from either. */
export const grantPage: ConsolePage = {
  path: '/grant',
  scopes: ['read:clients', 'read:resource_servers', 'read:client_grants'],
  async view(visit) {
    const { client, api } = await pairOf(visit);
    const grant = await findClientGrant(visit.db, client.client_id, api.identifier);
    const back = visit.url(pathOf('applications', client.client_id, 'apis'));
    return {
      title: `Access to ${api.name}`,
      parent: { label: client.name, href: back },
      blocks: [
        {
          kind: 'form',
          action: grant ? 'update' : 'create',
          groups: groups(api, grant),
          submit: grant ? 'Save' : 'Authorise',
          cancel: back,
        },
        grant && {
          kind: 'tasks',
          danger: true,
          tasks: [
            {
              title: 'Revoke this access',
              about: 'The application gets no more tokens for this API.',
              label: 'Revoke',
              action: 'delete',
            },
          ],
        },
      ],
    };
  },
  actions: {
    create: { scopes: ['create:client_grants'], run: (visit) => save(visit, true) },
    update: { scopes: ['update:client_grants'], run: (visit) => save(visit, false) },
    delete: {
      scopes: ['delete:client_grants'],
      async ask(visit) {
        const { client, api } = await pairOf(visit);
        return {
          title: 'Revoke this access?',
          about: `${client.name} will get no more tokens for ${api.name}.`,
          label: 'Revoke',
        };
      },
      async run(visit) {
        const { client, api } = await pairOf(visit);
        await visit.change((change) => deleteClientGrant(change, client.client_id, api.identifier));
        return { message: 'The access has been revoked.', to: pathOf('applications', client.client_id, 'apis') };
      },
    },
  },
};
