import type { Queries } from '../../platform/database/connect.ts';
import type { Client } from '../directory/client-schema.ts';
import { browserUrl } from '../directory/fields.ts';
import { EVENT_TYPES } from './event-types.ts';

const EVENTS_READ = 20_000;
const MAX_SHOWN = 10;

export const URL_LISTS = ['callbacks', 'web_origins'] as const;

/** What an event's `details.refused` says: this address was not in that list of the client's. */
export interface RefusedUrl {
  list: (typeof URL_LISTS)[number];
  url: string;
}

/** From the client's latest events, those that could be registered and are not. Anybody can cause one. */
export async function findRefusedUrls(
  queries: Queries,
  client: Client,
): Promise<(RefusedUrl & { times: number; last: Date })[]> {
  const rows = await queries.$queryRaw<(RefusedUrl & { times: number; last: Date })[]>`
    SELECT details #>> '{refused,list}' AS list, details #>> '{refused,url}' AS url,
           sum(coalesce((details ->> 'count')::int, 1))::int AS times, max(date) AS last
    FROM (SELECT date, type, details FROM audit_events WHERE client_id = ${client.client_id} ORDER BY id DESC LIMIT ${EVENTS_READ}) AS latest
    WHERE type <> ${EVENT_TYPES.change.code} AND details -> 'refused' IS NOT NULL
    GROUP BY 1, 2 ORDER BY last DESC`;
  const known = { callbacks: new Set(client.callbacks), web_origins: new Set(client.web_origins) };
  return rows.filter(({ list, url }) => !known[list].has(url) && browserUrl.safeParse(url).success).slice(0, MAX_SHOWN);
}
