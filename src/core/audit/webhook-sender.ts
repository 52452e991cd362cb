import type { WebhookDelivery } from '../../platform/database/generated/client.ts';
import { errorMessage } from '../../platform/errors.ts';
import { HOUR } from '../../platform/time.ts';
import { signatureHeaders } from '../../platform/webhook-signature.ts';
import type { Services } from '../services.ts';
import { findLogEntries, type LogEntry } from './log.ts';
import type { Webhook } from './webhook-schema.ts';
import { allWebhooks } from './webhooks.ts';

const AT_ONCE = 10;
const TIMEOUT_MS = 5000;
/** After this a round starts no more requests, so that a slow receiver does not keep the others waiting. */
const ROUND_MS = 2000;
/** The pause after a failure starts here and triples, up to an hour. */
const FIRST_PAUSE = 10;

type Dependencies = Pick<Services, 'db' | 'vault' | 'outbound' | 'log'>;

/** Sends what is due. Every event arrives at least once, though not always in order. */
export async function sendWebhooks(services: Dependencies, stop?: AbortSignal): Promise<void> {
  const active = (await allWebhooks(services.db, services.vault)).filter(({ status }) => status === 'active');
  const deadline = performance.now() + ROUND_MS;
  await Promise.all(
    active.map(async (webhook) => {
      for (let goesOn = true; goesOn && !stop?.aborted && performance.now() < deadline; ) {
        const deliveries = await claim(services, webhook);
        const arrived = await Promise.all(deliveries.map((delivery) => attempt(services, webhook, delivery)));
        goesOn = arrived.filter(Boolean).length === AT_ONCE;
      }
    }),
  );
}

/** Claiming a delivery books its next attempt, so one whose process dies is tried again. */
function claim({ db }: Dependencies, { id }: Webhook): Promise<WebhookDelivery[]> {
  const now = new Date();
  return db.$queryRaw`
    UPDATE webhook_deliveries
    SET attempts = attempts + 1,
        due_at = ${now}::timestamp + make_interval(secs => LEAST(${FIRST_PAUSE} * 3 ^ LEAST(attempts, 10), ${HOUR}))
    WHERE id = ANY (ARRAY(
      SELECT id FROM webhook_deliveries WHERE webhook_id = ${id} AND due_at <= ${now}
      ORDER BY due_at LIMIT ${AT_ONCE} FOR UPDATE SKIP LOCKED))
    RETURNING *`;
}

async function attempt(
  services: Dependencies,
  webhook: Webhook,
  { id, event_ids, attempts }: WebhookDelivery,
): Promise<boolean> {
  const { db, log } = services;
  const entries = await findLogEntries(db, event_ids);
  try {
    // There are several only if they were queued before the format was changed.
    const requests = webhook.sink.httpContentFormat === 'JSONOBJECT' ? entries.map((entry) => [entry]) : [entries];
    for (const request of requests) await send(services, webhook, request);
  } catch (error) {
    const cause = errorMessage(error);
    log.warn({ webhook: webhook.name, attempts, cause }, 'could not deliver events to a webhook');
    await db.webhook.updateMany({
      where: { id: webhook.id },
      data: { last_failure: cause, last_failure_at: new Date() },
    });
    return false;
  }
  await db.webhookDelivery.deleteMany({ where: { id } });
  return true;
}

async function send(
  { outbound }: Dependencies,
  { id, sink, signing_secret }: Webhook,
  entries: LogEntry[],
): Promise<void> {
  const [first] = entries;
  if (!first) return;
  const items = entries.map((data) => JSON.stringify({ log_id: data.log_id, data }));
  const body = sink.httpContentFormat === 'JSONARRAY' ? `[${items.join(',')}]` : items.join('\n');

  const headers = {
    ...Object.fromEntries(sink.httpCustomHeaders.map(({ header, value }) => [header.toLowerCase(), value])),
    ...(sink.httpAuthorization && { authorization: sink.httpAuthorization }),
    'content-type': sink.httpContentType,
    ...signatureHeaders(signing_secret, `msg_${id}_${first.log_id}`, body),
  };
  const status = await outbound.post(sink.httpEndpoint, headers, body, TIMEOUT_MS);
  if (status < 200 || status > 299) throw new Error(`the receiver answered ${status}`);
}
