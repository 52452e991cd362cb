import type { Queries } from '../../platform/database/connect.ts';
import { randomId } from '../../platform/random.ts';
import { API_DEFAULTS, type Api, type ApiInput, apiSchema, type Permission } from './api-schema.ts';
import { alters, type Change, InvalidInput, validate } from './change.ts';
import { isStorable } from './fields.ts';

export async function findApi(queries: Queries, identifier: string): Promise<Api | undefined> {
  if (!isStorable(identifier)) return undefined;
  const row = await queries.api.findUnique({ where: { identifier }, include: { scopes: { orderBy: { id: 'asc' } } } });
  if (!row) return undefined;
  const { scopes, ...settings } = row;
  const permissions: Api['permissions'] = new Map(scopes.map((permission) => [permission.value, permission]));
  return { ...settings, permissions } as Api;
}

export async function requireApi(queries: Queries, identifier: string, path: PropertyKey[]): Promise<Api> {
  const api = await findApi(queries, identifier);
  if (!api) throw new InvalidInput(path, `no API has the identifier "${identifier}"; add it under resourceServers`);
  return api;
}

function refuseSystemApi(api: Api | undefined): void {
  if (api?.is_system) throw new InvalidInput(['identifier'], 'the Management API is built in and cannot be changed');
}

/** Creates an API, or updates the given fields of the one with that identifier. */
export async function putApi(change: Change, input: ApiInput): Promise<void> {
  const { scopes, ...given } = validate(apiSchema, input);
  const existing = await findApi(change.tx, given.identifier);
  refuseSystemApi(existing);

  const id = existing?.id ?? randomId();
  const settingsChange = !existing || alters(existing, given);
  if (settingsChange) {
    const create = { id, name: given.identifier, ...API_DEFAULTS, ...given };
    await change.tx.api.upsert({ where: { id }, create, update: given });
  }
  const scopesChange = scopes && (await setPermissions(change.tx, id, existing?.permissions ?? new Map(), scopes));
  if (settingsChange || scopesChange)
    await change.record(`${existing ? 'Updated' : 'Created'} the API ${given.identifier}`);
}

/** A permission that is left out is also taken from every role, user and client grant. Returns whether any changed. */
export async function setPermissions(
  tx: Queries,
  api_id: string,
  current: Api['permissions'],
  wanted: Permission[],
): Promise<boolean> {
  const removed = [...new Set(current.keys()).difference(new Set(wanted.map(({ value }) => value)))];
  const added = wanted.filter(({ value }) => !current.has(value));
  const edited = wanted.filter((permission) => alters(current.get(permission.value) ?? permission, permission));

  if (removed.length > 0) await tx.permission.deleteMany({ where: { api_id, value: { in: removed } } });
  if (added.length > 0)
    await tx.permission.createMany({ data: added.map((permission) => ({ ...permission, api_id })) });
  for (const data of edited) await tx.permission.updateMany({ where: { api_id, value: data.value }, data });
  return removed.length + added.length + edited.length > 0;
}

export async function deleteApi(change: Change, identifier: string): Promise<void> {
  const api = await requireApi(change.tx, identifier, ['identifier']);
  refuseSystemApi(api);
  await change.tx.api.delete({ where: { id: api.id } });
  await change.record(`Deleted the API ${identifier}`);
}
