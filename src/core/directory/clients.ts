import type { Queries } from '../../platform/database/connect.ts';
import { randomId, randomSecret } from '../../platform/random.ts';
import type { Vault } from '../../platform/vault.ts';
import { alters, type Change, InvalidInput, validate } from './change.ts';
import { checkCallbacks, clientNotes } from './client-rules.ts';
import { CLIENT_ID, type Client, type ClientInput, clientDefaults, clientSchema, isPublic } from './client-schema.ts';

export interface SavedClient {
  name: string;
  client_id: string;
  /** Whether Keystead chose the id just now. */
  generatedId: boolean;
  /** Known only at this moment: what is stored is a hash. */
  generatedSecret?: string;
}

const secretPurpose = (clientId: string): string => `secret of client ${clientId}`;

export async function findClient(queries: Queries, id: string): Promise<Client | undefined> {
  if (!CLIENT_ID.test(id)) return undefined;
  return ((await queries.client.findUnique({ where: { client_id: id } })) as Client | null) ?? undefined;
}

export async function findClientByName(queries: Queries, name: string, path: string): Promise<Client | undefined> {
  const [client, namesake] = await queries.client.findMany({ where: { name }, take: 2 });
  if (namesake) throw new InvalidInput([path], `several clients are named "${name}"; use the client_id`);
  return client as Client | undefined;
}

export function isClientSecret(vault: Vault, client: Client, secret: string): boolean {
  return client.secret_hash !== null && vault.matches(secretPurpose(client.client_id), secret, client.secret_hash);
}

/** Creates a client, or updates the given fields of the one with that `client_id` or, failing one, that name. */
export async function putClient(change: Change, input: ClientInput): Promise<SavedClient> {
  const { client_id: givenId, client_secret: givenSecret, ...given } = validate(clientSchema, input);
  const existing = await (givenId ? findClient(change.tx, givenId) : findClientByName(change.tx, given.name, 'name'));
  const settings = {
    ...clientDefaults(given.app_type),
    ...existing,
    ...given,
    refresh_token: { ...existing?.refresh_token, ...given.refresh_token },
    jwt_configuration: { ...existing?.jwt_configuration, ...given.jwt_configuration },
  };
  checkCallbacks(settings);
  for (const note of clientNotes(settings, givenSecret)) change.notes.push(`client "${given.name}": ${note}`);

  const client_id = existing?.client_id ?? givenId ?? randomId();
  const generatedSecret = isPublic(settings) || givenSecret || existing?.secret_hash ? undefined : randomSecret();
  const secret = givenSecret ?? generatedSecret;
  const newHash = secret ? change.vault.hash(secretPurpose(client_id), secret) : undefined;
  const row = {
    ...settings,
    client_id,
    secret_hash: isPublic(settings) ? null : (newHash ?? existing?.secret_hash ?? null),
  };

  if (!existing || alters(existing, row)) {
    await change.tx.client.upsert({ where: { client_id }, create: row, update: row });
    await change.record(`${existing ? 'Updated' : 'Created'} the client ${row.name}`, { client_id });
  }
  return { name: row.name, client_id, generatedId: !existing && !givenId, generatedSecret };
}

/** Its grants, and with them its tokens, go too. */
export async function deleteClient(change: Change, client_id: string): Promise<void> {
  const { count } = await change.tx.client.deleteMany({ where: { client_id } });
  if (count === 0) throw new InvalidInput(['client_id'], 'there is no such client');
  await change.record('Deleted a client', { client_id });
}
