import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import { randomId } from '../../platform/random.ts';
import { MAX_PERMISSIONS } from './api-schema.ts';
import { requireApi } from './apis.ts';
import { type Change, InvalidInput, sameMembers, validate } from './change.ts';
import { findClient, findClientByName } from './clients.ts';
import * as field from './fields.ts';
import { permissionId } from './permission-references.ts';

export const clientGrantSchema = z.object({
  /** A client's id or, as Auth0's deploy CLI writes it, its name. */
  client_id: field.name,
  audience: field.apiIdentifier,
  scope: z.array(field.scopeName).max(MAX_PERMISSIONS).default([]),
  subject_type: z.enum(['client', 'user']).default('client'),
});

export type ClientGrantInput = z.input<typeof clientGrantSchema>;

export async function findGrantedScopes(
  queries: Queries,
  client_id: string,
): Promise<Map<string, string[]> | undefined> {
  const grants = await queries.clientGrant.findMany({
    where: { client_id },
    select: {
      api: { select: { identifier: true } },
      permissions: { select: { permission: { select: { value: true } } }, orderBy: { permission_id: 'asc' } },
    },
  });
  if (grants.length === 0) return undefined;
  return new Map(
    grants.map(({ api, permissions }) => [api.identifier, permissions.map(({ permission }) => permission.value)]),
  );
}

/** Lets a client ask for tokens of its own to an API, with exactly these scopes. */
export async function putClientGrant(change: Change, input: ClientGrantInput): Promise<void> {
  const { tx } = change;
  const given = validate(clientGrantSchema, input);
  if (given.subject_type === 'user') {
    // At Auth0 this caps what users may delegate. Read as a machine's grant, it would hand those scopes to the client.
    change.notes.push(
      `the grant of ${given.audience} to "${given.client_id}" is skipped: subject_type user has no effect`,
    );
    return;
  }

  const client = (await findClient(tx, given.client_id)) ?? (await findClientByName(tx, given.client_id, 'client_id'));
  if (!client) throw new InvalidInput(['client_id'], `no client has the id or name "${given.client_id}"`);
  const api = await requireApi(tx, given.audience, ['audience']);
  const wanted = given.scope.map((value, index) => permissionId(api, value, ['scope', index]));

  const pair = { client_id: client.client_id, api_id: api.id };
  const existing = await tx.clientGrant.findUnique({
    where: { client_id_api_id: pair },
    include: { permissions: true },
  });
  if (
    existing &&
    sameMembers(
      existing.permissions.map((held) => held.permission_id),
      wanted,
    )
  )
    return;

  const createMany = { data: wanted.map((permission_id) => ({ permission_id })), skipDuplicates: true };
  await tx.clientGrant.upsert({
    where: { client_id_api_id: pair },
    create: { id: randomId(), ...pair, permissions: { createMany } },
    update: { permissions: { deleteMany: {}, createMany } },
  });
  await change.record(`Set the client grant for ${api.identifier} to: ${given.scope.join(' ')}`, {
    client_id: client.client_id,
  });
}

export async function deleteClientGrant(change: Change, client_id: string, audience: string): Promise<void> {
  const { count } = await change.tx.clientGrant.deleteMany({ where: { client_id, api: { identifier: audience } } });
  if (count === 0) throw new InvalidInput(['audience'], 'there is no such client grant');
  await change.record(`Deleted the client grant for ${audience}`, { client_id });
}
