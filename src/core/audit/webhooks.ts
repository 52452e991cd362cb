import { randomBytes } from 'node:crypto';
import type { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import { randomId } from '../../platform/random.ts';
import type { Vault } from '../../platform/vault.ts';
import type { Change } from '../directory/change.ts';
import { alters } from '../directory/difference.ts';
import { Conflict, InvalidInput, NotFound, validate } from '../directory/faults.ts';
import { type Webhook, type WebhookInput, webhookSchema, webhookSettings } from './webhook-schema.ts';

const MAX_WEBHOOKS = 20;
const EVENTS_PER_REQUEST = 100;
const NO_CREDENTIALS = { httpAuthorization: '', httpCustomHeaders: [] };

type Sealed = Pick<Webhook, 'sink' | 'signing_secret'>;

const purpose = (id: string): string => `webhook ${id}`;

export interface SavedWebhook {
  id: string;
  name: string;
  generatedSecret?: string;
}

export async function allWebhooks(queries: Queries, vault: Vault): Promise<Webhook[]> {
  const rows = await queries.webhook.findMany({
    omit: { categories: true, batch_size: true },
    orderBy: { name: 'asc' },
  });
  return rows.map(({ sealed, ...row }) => ({ ...row, ...vault.open<Sealed>(purpose(row.id), sealed) }) as Webhook);
}

export async function getWebhook(queries: Queries, vault: Vault, id: string): Promise<Webhook> {
  const webhook = (await allWebhooks(queries, vault)).find((candidate) => candidate.id === id);
  if (!webhook) throw new NotFound('log stream', id);
  return webhook;
}

/** Creates a webhook, or updates the given fields of the one with that name. */
export async function putWebhook(change: Change, input: WebhookInput): Promise<SavedWebhook> {
  const given = validate(webhookSchema, input);
  const existing = (await allWebhooks(change.tx, change.vault)).find(({ name }) => name === given.name);
  return save(change, existing, given);
}

export function createWebhook(change: Change, input: WebhookInput): Promise<SavedWebhook> {
  return save(change, undefined, validate(webhookSchema, input));
}

export async function updateWebhook(change: Change, id: string, input: Partial<WebhookInput>): Promise<SavedWebhook> {
  const existing = await getWebhook(change.tx, change.vault, id);
  return save(change, existing, validate(webhookSchema, { name: existing.name, ...input }));
}

async function save(
  change: Change,
  existing: Webhook | undefined,
  given: z.output<typeof webhookSchema>,
): Promise<SavedWebhook> {
  const { tx, vault } = change;
  const { name, status = existing?.status ?? 'active', filters = existing?.filters ?? [] } = given;
  if (name !== existing?.name && (await tx.webhook.count({ where: { name } })) > 0)
    throw new Conflict(['name'], 'another webhook has this name');
  if (!existing && (await tx.webhook.count()) >= MAX_WEBHOOKS)
    throw new InvalidInput([], `There can be at most ${MAX_WEBHOOKS} webhooks.`);

  const id = existing?.id ?? `lst_${randomId()}`;
  const sink = mergeSink(change, existing, given);
  const signing_secret =
    given.signing_secret ?? existing?.signing_secret ?? `whsec_${randomBytes(32).toString('base64')}`;
  const saved = { id, name, generatedSecret: existing || given.signing_secret ? undefined : signing_secret };
  const wanted = { name, status, filters, sink, signing_secret };
  if (existing && !alters(existing, wanted)) return saved;

  const row = {
    name,
    status,
    filters,
    categories: filters.map((filter) => filter.name),
    batch_size: sink.httpContentFormat === 'JSONOBJECT' ? 1 : EVENTS_PER_REQUEST,
    sealed: vault.seal(purpose(id), { sink, signing_secret } satisfies Sealed),
  };
  await tx.webhook.upsert({ where: { id }, create: { id, ...row }, update: row });
  // Whoever mends a webhook should not have to wait out its back-off.
  await tx.webhookDelivery.updateMany({ where: { webhook_id: id, attempts: { gt: 1 } }, data: { due_at: new Date() } });
  change.record('webhook', name, {
    before: existing && logged(existing),
    after: logged(await getWebhook(tx, vault, id)),
  });
  return saved;
}

function mergeSink(
  { notes }: Change,
  existing: Webhook | undefined,
  { name, sink: given }: z.output<typeof webhookSchema>,
): Webhook['sink'] {
  const httpEndpoint = given?.httpEndpoint ?? existing?.sink.httpEndpoint;
  if (!httpEndpoint) throw new InvalidInput(['sink', 'httpEndpoint'], 'is required');
  // Credentials cannot be read back, so they must not follow the webhook to a server of the caller's choosing.
  const moves = existing && new URL(httpEndpoint).origin !== new URL(existing.sink.httpEndpoint).origin;
  if (moves && alters(existing.sink, NO_CREDENTIALS))
    notes.push(`webhook "${name}": its old headers are not sent to the new host`);
  const defaults = { httpContentType: 'application/json', httpContentFormat: 'JSONARRAY' as const, ...NO_CREDENTIALS };
  return { ...defaults, ...existing?.sink, ...(moves && NO_CREDENTIALS), ...given, httpEndpoint };
}

/** Many services put their secret in the path, so only the host is shown. */
function logged(webhook: Webhook): object {
  const { sink, filters, ...settings } = webhookSettings(webhook);
  const { httpEndpoint, ...format } = sink;
  const { httpAuthorization, httpCustomHeaders } = webhook.sink;
  return {
    ...settings,
    ...format,
    filters: filters.map(({ name }) => name),
    host: new URL(httpEndpoint).origin,
    credentials: [httpEndpoint, httpAuthorization, httpCustomHeaders],
    signing_secret: webhook.signing_secret,
  };
}

export async function deleteWebhook(change: Change, id: string): Promise<void> {
  const webhook = await getWebhook(change.tx, change.vault, id);
  await change.tx.webhook.delete({ where: { id } });
  await change.tx.webhookDelivery.deleteMany({ where: { webhook_id: id } });
  change.record('webhook', webhook.name, { before: webhook });
}
