import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma } from '../../platform/database/generated/client.ts';
import type { Vault } from '../../platform/vault.ts';
import { NotFound } from './faults.ts';
import type { UpstreamOptions } from './upstream-options.ts';
import type { Upstream } from './upstream-schema.ts';

export const secretsPurpose = (id: string): string => `connection ${id}`;

export async function listUpstreams(
  queries: Queries,
  vault: Vault,
  where: Prisma.ConnectionWhereInput = {},
): Promise<Upstream[]> {
  const rows = await queries.connection.findMany({
    where: { AND: [where, { strategy: { not: 'auth0' } }] },
    include: { group_roles: { include: { role: true }, orderBy: [{ group: 'asc' }, { role: { name: 'asc' } }] } },
    orderBy: { name: 'asc' },
  });
  return rows.map(
    ({ sealed, options, group_roles, ...row }) =>
      ({
        ...row,
        options: { ...(options as object), ...(sealed && vault.open<UpstreamOptions>(secretsPurpose(row.id), sealed)) },
        group_roles: group_roles.map(({ group, role, role_id }) => ({ group, role: role.name, role_id })),
      }) as Upstream,
  );
}

export async function getUpstream(queries: Queries, vault: Vault, id: string): Promise<Upstream> {
  const [upstream] = await listUpstreams(queries, vault, { id });
  if (!upstream) throw new NotFound('connection', id);
  return upstream;
}

/** The ids of the clients that each of these connections is enabled for. */
export async function enabledClients(queries: Queries, ids: string[]): Promise<Map<string, string[]>> {
  const clients = await queries.client.findMany({
    where: { connection_ids: { hasSome: ids } },
    select: { client_id: true, connection_ids: true },
    orderBy: { client_id: 'asc' },
  });
  const enabled = new Map(ids.map((id): [string, string[]] => [id, []]));
  for (const { client_id, connection_ids } of clients)
    for (const id of connection_ids) enabled.get(id)?.push(client_id);
  return enabled;
}

/** Those that are enabled for any client. */
export async function upstreamsInUse(queries: Queries, vault: Vault): Promise<Upstream[]> {
  const used = await queries.$queryRaw<{ id: string }[]>`SELECT DISTINCT unnest(connection_ids) AS id FROM clients`;
  return used.length > 0 ? listUpstreams(queries, vault, { id: { in: used.map(({ id }) => id) } }) : [];
}
