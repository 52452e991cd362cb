import { plainAddress } from '../../platform/addresses.ts';
import type { Database } from '../../platform/database/connect.ts';
import type { Writer } from '../../platform/database/direct.ts';
import { LOCKS } from '../../platform/database/locks.ts';
import { addSeconds, DAY } from '../../platform/time.ts';
import { EVENT_TYPES, type EventType } from './event-types.ts';

export const MAX_TEXT_LENGTH = 1000;
/** How long a webhook may be down or paused before it loses events. */
const DELIVERY_PATIENCE = 3 * DAY;

/** Where a request came from. */
export interface Origin {
  ip?: string;
  user_agent?: string;
}

export interface AuditEvent extends Origin {
  type: EventType;
  description: string;
  date?: Date;
  /** Who made a change. The client and the user below are those that the event is about. */
  actor?: string;
  client_id?: string;
  client_name?: string;
  user_id?: string;
  user_name?: string;
  audience?: string;
  scope?: string;
  details?: object;
}

/** Some of it comes straight from a stranger's request, and no text may make the write fail. */
function storable(_key: string, value: unknown): unknown {
  return typeof value === 'string' ? value.slice(0, MAX_TEXT_LENGTH).toWellFormed().replaceAll('\0', '') : value;
}

/**
 * Writes events and queues them for the webhooks, in one statement.
 * In a transaction this must come last: readers of the log wait for it to end (see `newestSettledId`).
 */
export async function recordEvents(writer: Writer, events: AuditEvent[]): Promise<void> {
  if (events.length === 0) return;
  const now = new Date();
  const rows = events.map(({ type, ip, ...event }) => ({
    date: now,
    ...event,
    type: EVENT_TYPES[type].code,
    ip: ip && plainAddress(ip),
  }));
  const categories = Object.fromEntries(events.map(({ type }) => [EVENT_TYPES[type].code, EVENT_TYPES[type].category]));
  await writer.$executeRaw`
    WITH writing AS MATERIALIZED (SELECT pg_advisory_xact_lock_shared(${LOCKS.audit})),
    written AS (
      INSERT INTO audit_events
        (date, type, description, actor, client_id, client_name, user_id, user_name, ip, user_agent, audience, scope, details)
      SELECT date, type, description, actor, client_id, client_name, user_id, user_name, ip, user_agent, audience, scope, details
      FROM writing, jsonb_populate_recordset(NULL::audit_events, ${JSON.stringify(rows, storable)}::jsonb)
      RETURNING id, type)
    INSERT INTO webhook_deliveries (webhook_id, event_ids, due_at, expires_at)
    SELECT w.id, array_agg(e.id ORDER BY e.id), ${now}::timestamp, ${addSeconds(DELIVERY_PATIENCE)}::timestamp
    FROM webhooks w JOIN written e ON cardinality(w.categories) = 0 OR ${JSON.stringify(categories)}::jsonb ->> e.type = ANY (w.categories)
    GROUP BY w.id, e.id / w.batch_size`;
}

/**
 * An id up to which the log is complete. Writers commit in any order, so a reader that went by the highest id it had
 * seen would skip events. Taking the writers' lock for an instant waits for all who had drawn an id.
 */
export async function newestSettledId(db: Database): Promise<bigint> {
  const [drawn] = await db.$queryRaw<{ id: bigint | null }[]>`SELECT max(id) AS id FROM audit_events`;
  await db.$executeRaw`SELECT pg_advisory_xact_lock(${LOCKS.audit})`;
  return drawn?.id ?? 0n;
}
