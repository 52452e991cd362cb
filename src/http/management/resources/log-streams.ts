import { z } from 'zod';
import {
  filtersSchema,
  shownSinkSchema,
  type Webhook,
  webhookSchema,
  webhookSettings,
} from '../../../core/audit/webhook-schema.ts';
import { allWebhooks, createWebhook, deleteWebhook, getWebhook, updateWebhook } from '../../../core/audit/webhooks.ts';
import { listingOf } from '../../../core/directory/listing.ts';
import { tolerate } from '../body.ts';
import { PAGING, page, pageOf } from '../paging.ts';
import { type Route, route } from '../route.ts';

const stream = z.strictObject({
  id: z.string(),
  name: z.string(),
  type: z.literal('http'),
  status: z.enum(['active', 'paused']),
  filters: filtersSchema,
  sink: z.strictObject(shownSinkSchema.shape).describe('Without the headers, which may hold secrets'),
  signing_secret: z.string().optional().describe('Only in the answer that made it'),
  last_failure: z.strictObject({ date: z.iso.datetime(), cause: z.string() }).optional(),
});

const tolerated = tolerate('isPriority', 'pii_config startFrom');

function present(webhook: Webhook, signing_secret?: string): z.input<typeof stream> {
  const { id, last_failure: cause, last_failure_at: date } = webhook;
  const last_failure = cause && date ? { date: date.toISOString(), cause } : undefined;
  return { id, type: 'http', ...webhookSettings(webhook), signing_secret, last_failure };
}

export const LOG_STREAM_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/log-streams',
    summary: 'List webhooks',
    scopes: ['read:log_streams'],
    query: PAGING,
    answer: pageOf('log_streams', stream),
    handle: async ({ db, vault, query }) =>
      page(
        'log_streams',
        listingOf(await allWebhooks(db, vault), ({ name }) => name),
        query,
        (row) => present(row),
      ),
  }),
  route({
    method: 'POST',
    path: '/log-streams',
    summary: 'Create a webhook',
    scopes: ['create:log_streams'],
    body: webhookSchema,
    tolerated,
    answer: stream,
    handle: ({ change, body }) =>
      change(async (c) => {
        const { id, generatedSecret } = await createWebhook(c, body);
        return present(await getWebhook(c.tx, c.vault, id), generatedSecret);
      }),
  }),
  route({
    method: 'GET',
    path: '/log-streams/:id',
    summary: 'Get a webhook',
    scopes: ['read:log_streams'],
    answer: stream,
    handle: async ({ db, vault, params }) => present(await getWebhook(db, vault, params.id)),
  }),
  route({
    method: 'PATCH',
    path: '/log-streams/:id',
    summary: 'Update a webhook',
    scopes: ['update:log_streams'],
    body: webhookSchema.partial(),
    tolerated,
    answer: stream,
    handle: ({ change, params, body }) =>
      change(async (c) => present(await getWebhook(c.tx, c.vault, (await updateWebhook(c, params.id, body)).id))),
  }),
  route({
    method: 'DELETE',
    path: '/log-streams/:id',
    summary: 'Delete a webhook',
    scopes: ['delete:log_streams'],
    handle: ({ change, params }) => change((c) => deleteWebhook(c, params.id)),
  }),
];
