import { z } from 'zod';
import type { Database, Queries } from '../../platform/database/connect.ts';
import { type AuditEvent as EventRow, Prisma } from '../../platform/database/generated/client.ts';
import { NotFound } from '../directory/faults.ts';
import type { Listing } from '../directory/listing.ts';
import { caselessField, dateField, textField } from '../search/fields.ts';
import { boundedCount, runSearch, type Searchable, searchCondition } from '../search/search.ts';
import { newestSettledId } from './audit.ts';

const { sql } = Prisma;

/** At most 18 digits that count, so that it fits a bigint. */
export const LOG_ID = /^0{0,20}\d{1,18}$/;

const optionalText = z.string().optional();

/** An event as the API and webhooks show it. */
export const logEntrySchema = z.strictObject({
  log_id: z.string(),
  date: z.iso.datetime(),
  type: z.string(),
  description: z.string(),
  actor: optionalText,
  client_id: optionalText,
  client_name: optionalText,
  user_id: optionalText,
  user_name: optionalText,
  ip: optionalText,
  user_agent: optionalText,
  audience: optionalText,
  scope: optionalText,
  details: z.record(z.string(), z.unknown()).optional(),
});

export type LogEntry = z.output<typeof logEntrySchema>;

function asEntry({ id, date, ...rest }: EventRow): LogEntry {
  const present = Object.entries(rest).filter(([, value]) => value !== null);
  // Padded, so that ids sort as text too.
  return { log_id: String(id).padStart(20, '0'), date: date.toISOString(), ...Object.fromEntries(present) } as LogEntry;
}

const SEARCHABLE: Searchable = {
  fields: {
    log_id: textField(sql`lpad(id::text, 20, '0')`),
    date: dateField(sql`date`),
    type: textField(sql`type`),
    description: caselessField(sql`description`),
    actor: textField(sql`actor`),
    client_id: textField(sql`client_id`),
    client_name: caselessField(sql`client_name`),
    user_id: textField(sql`user_id`),
    user_name: caselessField(sql`user_name`),
    ip: textField(sql`ip`),
    user_agent: caselessField(sql`user_agent`),
    audience: textField(sql`audience`),
    scope: textField(sql`scope`),
  },
  json: { details: sql`details` },
  unnamed: ['type', 'description', 'actor', 'client_id', 'client_name', 'user_id', 'user_name', 'ip'],
};

export interface LogFilter {
  q?: string;
  user_id?: string;
}

function conditionOf({ q, user_id }: LogFilter): Prisma.Sql {
  return sql`${searchCondition(SEARCHABLE, q)} ${user_id === undefined ? Prisma.empty : sql`AND user_id = ${user_id}`}`;
}

export function listLog(db: Database, filter: LogFilter, first: 'newest' | 'oldest'): Listing<LogEntry> {
  const where = conditionOf(filter);
  const order = first === 'newest' ? sql`date DESC, id DESC` : sql`date, id`;
  return {
    async rows({ skip, take }) {
      const query = sql`SELECT * FROM audit_events WHERE ${where} ORDER BY ${order} LIMIT ${take} OFFSET ${skip}`;
      return (await runSearch<EventRow>(db, query)).map(asEntry);
    },
    count: (enough) => boundedCount(db, 'audit_events', filter.q || filter.user_id ? where : undefined, enough),
    placeOf: (entry) => [entry.log_id],
  };
}

/** The events that were written after this one, oldest first. A reader that goes on from the last misses none. */
export async function readLogAfter(db: Database, filter: LogFilter, logId: string, take: number): Promise<LogEntry[]> {
  const where = sql`${conditionOf(filter)} AND id > ${BigInt(logId)} AND id <= ${await newestSettledId(db)}`;
  return (await runSearch<EventRow>(db, sql`SELECT * FROM audit_events WHERE ${where} ORDER BY id LIMIT ${take}`)).map(
    asEntry,
  );
}

export async function findLogEntries(queries: Queries, ids: bigint[]): Promise<LogEntry[]> {
  return (await queries.auditEvent.findMany({ where: { id: { in: ids } }, orderBy: { id: 'asc' } })).map(asEntry);
}

export async function getLogEntry(queries: Queries, logId: string): Promise<LogEntry> {
  const [entry] = LOG_ID.test(logId) ? await findLogEntries(queries, [BigInt(logId)]) : [];
  if (!entry) throw new NotFound('event', logId);
  return entry;
}
