import { z } from 'zod';
import type { Change } from '../../../core/directory/change.ts';
import { getClient, listClients, updateClient } from '../../../core/directory/clients.ts';
import {
  type Connection,
  connectionSchema,
  databaseConnection,
  getConnection,
  updateConnection,
} from '../../../core/directory/connections.ts';
import { Conflict, InvalidInput } from '../../../core/directory/faults.ts';
import * as field from '../../../core/directory/fields.ts';
import { adjust, moved } from '../../../core/directory/holdings.ts';
import { listingOf } from '../../../core/directory/listing.ts';
import { findCredentials } from '../../../core/directory/user-lookup.ts';
import { deleteUser } from '../../../core/directory/users.ts';
import type { Queries } from '../../../platform/database/connect.ts';
import { tolerate } from '../body.ts';
import { byCheckpoint, FIELDS, PAGING, page, pageOf, pickFields } from '../paging.ts';
import { type Route, route } from '../route.ts';

const connection = z.strictObject({
  id: z.string(),
  name: z.string(),
  strategy: z.string(),
  realms: z.array(z.string()),
  ...connectionSchema.shape,
  enabled_clients: z.array(z.string()),
});

const ONLY_ONE = 'Keystead has one connection, its own store of users.';
const enabledFor = ({ name }: Connection): object => ({ NOT: { disabled_connections: { has: name } } });

async function present(queries: Queries, stored: Connection): Promise<z.input<typeof connection>> {
  const { id, strategy, realms, display_name, metadata, options } = stored;
  const enabled = await queries.client.findMany({
    where: enabledFor(stored),
    select: { client_id: true },
    orderBy: { client_id: 'asc' },
  });
  const enabled_clients = enabled.map(({ client_id }) => client_id);
  return {
    id,
    name: realms[0],
    strategy,
    realms,
    display_name,
    metadata: metadata as field.Metadata,
    options,
    enabled_clients,
  };
}

async function enable(change: Change, { name }: Connection, client_id: string, status: boolean): Promise<void> {
  const { disabled_connections: disabled } = await getClient(change.tx, client_id);
  if (disabled.includes(name) === status)
    await updateClient(change, client_id, {
      disabled_connections: adjust(disabled, status ? 'remove' : 'add', [name]),
    });
}

async function enableOnly(change: Change, stored: Connection, clientIds: string[]): Promise<void> {
  const enabled = (await present(change.tx, stored)).enabled_clients;
  const wanted = new Set(clientIds);
  for (const id of moved(enabled, clientIds)) await enable(change, stored, id, wanted.has(id));
}

export const CONNECTION_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/connections',
    summary: 'List connections',
    description: ONLY_ONE,
    scopes: ['read:connections'],
    query: PAGING.extend(FIELDS.shape).extend({
      name: z.string().optional(),
      strategy: z.array(z.string()).optional(),
    }),
    answer: pageOf('connections', connection),
    async handle({ db, query }) {
      const stored = await databaseConnection(db);
      const { name = stored.name, strategy = [stored.strategy] } = query;
      const found =
        stored.realms.includes(name) && strategy.includes(stored.strategy) ? [await present(db, stored)] : [];
      return page(
        'connections',
        listingOf(found, ({ id }) => id),
        query,
        (shown) => shown,
      );
    },
  }),
  route({
    method: 'POST',
    path: '/connections',
    summary: 'Refuses, since there is only one connection',
    scopes: ['create:connections'],
    body: z.record(z.string(), z.unknown()),
    handle() {
      throw new Conflict([], `${ONLY_ONE} To give it another name, set the tenant's default_directory.`);
    },
  }),
  route({
    method: 'GET',
    path: '/connections/:id',
    summary: 'Get the connection',
    scopes: ['read:connections'],
    query: FIELDS,
    answer: connection,
    handle: async ({ db, params, query }) => pickFields(await present(db, await getConnection(db, params.id)), query),
  }),
  route({
    method: 'PATCH',
    path: '/connections/:id',
    summary: 'Update the connection',
    description: 'With enabled_clients, users can sign in to those of the existing clients and to no others.',
    scopes: ['update:connections'],
    body: connectionSchema.extend({ enabled_clients: z.array(field.name).max(10_000).optional() }),
    tolerated: tolerate(
      'is_domain_connection show_as_button realms options.brute_force_protection options.strategy_version',
      'options.*',
    ),
    answer: connection,
    handle: ({ change, params, body: { enabled_clients, ...settings } }) =>
      change(async (c) => {
        await updateConnection(c, params.id, settings);
        const stored = await getConnection(c.tx, params.id);
        if (enabled_clients) await enableOnly(c, stored, enabled_clients);
        return present(c.tx, stored);
      }),
  }),
  route({
    method: 'DELETE',
    path: '/connections/:id',
    summary: 'Refuses, since the connection is built in',
    scopes: ['delete:connections'],
    async handle({ db, params }) {
      await getConnection(db, params.id);
      throw new InvalidInput([], `${ONLY_ONE} It cannot be deleted.`);
    },
  }),
  route({
    method: 'GET',
    path: '/connections/:id/clients',
    summary: 'List the clients that users can sign in to',
    scopes: ['read:connections'],
    query: PAGING,
    answer: pageOf('clients', z.strictObject({ client_id: z.string() })),
    handle: async ({ db, params, query }) =>
      page(
        'clients',
        listClients(db, enabledFor(await getConnection(db, params.id))),
        byCheckpoint(query),
        ({ client_id }) => ({ client_id }),
      ),
  }),
  route({
    method: 'PATCH',
    path: '/connections/:id/clients',
    summary: 'Switch signing in on or off for clients',
    scopes: ['update:connections'],
    body: z.array(z.object({ client_id: field.name, status: z.boolean() })).max(1000),
    handle: ({ change, params, body }) =>
      change(async (c) => {
        const stored = await getConnection(c.tx, params.id);
        for (const { client_id, status } of body) await enable(c, stored, client_id, status);
      }),
  }),
  route({
    method: 'DELETE',
    path: '/connections/:id/users',
    summary: 'Delete the user with an address, if there is one',
    scopes: ['delete:users'],
    query: z.object({ email: field.email }),
    handle: ({ change, params, query }) =>
      change(async (c) => {
        await getConnection(c.tx, params.id);
        const user = await findCredentials(c.tx, query.email);
        if (user) await deleteUser(c, user.user_id);
      }),
  }),
];
