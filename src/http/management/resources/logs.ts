import { z } from 'zod';
import { getLogEntry, LOG_ID, listLog, logEntrySchema, readLogAfter } from '../../../core/audit/log.ts';
import { FIELDS, PAGE_SIZE, PAGING, page, pageOf, pagingOf, pickFields } from '../paging.ts';
import { type Call, type Route, route } from '../route.ts';

const search = z.string().optional();
const query = PAGING.extend(FIELDS.shape).extend({
  q: search.describe('Such as type:fp AND date:[2026-03-01 TO *]'),
  search: search.describe('The same as q'),
  sort: z.enum(['date:-1', 'date:1']).default('date:-1'),
  from: z
    .string()
    .regex(LOG_ID, 'must be a log_id')
    .optional()
    .describe('Answer with the events after this log_id, oldest first'),
});

/** Unlike every other list, Auth0's log answers a checkpoint with a bare list and a Link header. */
async function answer(
  { db, issuer, request, reply, query: given }: Call<string, z.output<typeof query>>,
  user_id?: string,
): Promise<object> {
  const filter = { q: given.q ?? given.search, user_id };
  if (pagingOf(given) === 'offset')
    return page('logs', listLog(db, filter, given.sort === 'date:1' ? 'oldest' : 'newest'), given, (entry) => entry);

  const { from = '0', take = PAGE_SIZE } = given;
  const entries = await readLogAfter(db, filter, from, take);
  const next = new URL(issuer.url(request.url));
  next.searchParams.set('from', entries.at(-1)?.log_id ?? from);
  reply.header('link', `<${next}>; rel="next"`);
  return entries.map((entry) => pickFields(entry, given));
}

export const LOG_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/logs',
    summary: 'Search the audit log',
    scopes: ['read:logs'],
    query,
    answer: pageOf('logs', logEntrySchema),
    handle: (call) => answer(call),
  }),
  route({
    method: 'GET',
    path: '/logs/:id',
    summary: 'Get an event',
    scopes: ['read:logs'],
    answer: logEntrySchema,
    handle: ({ db, params }) => getLogEntry(db, params.id),
  }),
  route({
    method: 'GET',
    path: '/users/:id/logs',
    summary: 'List the events of a user, even of a deleted one',
    scopes: ['read:logs', 'read:logs_users'],
    query,
    answer: pageOf('logs', logEntrySchema),
    handle: (call) => answer(call, call.params.id),
  }),
];
