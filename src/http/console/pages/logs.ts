import { EVENT_KINDS } from '../../../core/audit/activity.ts';
import { EVENT_TYPES } from '../../../core/audit/event-types.ts';
import { getLogEntry, type LogEntry, listLog } from '../../../core/audit/log.ts';
import { ownPageOf } from '../../../core/directory/built-ins.ts';
import { InvalidInput } from '../../../core/directory/faults.ts';
import { normaliseEmail } from '../../../core/directory/fields.ts';
import type { Listing } from '../../../core/directory/listing.ts';
import { findProfileByEmail } from '../../../core/directory/user-lookup.ts';
import { asJson, type Block, type Cell, type Input, optionsOf } from '../blocks.ts';
import { faultAt, tryQuery } from '../inputs.ts';
import { linkTo, pathOf } from '../links.ts';
import { pageOf } from '../lists.ts';
import type { ConsolePage, Visit } from '../page.ts';

const KINDS = new Map<string, string[]>([...Object.entries(EVENT_KINDS), ['changes', [EVENT_TYPES.change.code]]]);

const FILTERS: Input[] = [
  { kind: 'search', name: 'q', label: 'Search', placeholder: 'Address, or ip:192.0.2.7' },
  {
    kind: 'select',
    name: 'kind',
    label: 'Kind',
    options: optionsOf({ '': 'All', logins: 'Logins', tokens: 'Tokens', failures: 'Failures', changes: 'Changes' }),
  },
  { kind: 'date', name: 'from', label: 'From (UTC)' },
  { kind: 'date', name: 'to', label: 'To (UTC)' },
];

function outcomeOf({ type }: LogEntry): Cell {
  if (EVENT_KINDS.failures.includes(type)) return { text: 'Failure', look: 'bad' };
  if (EVENT_KINDS.logins.includes(type)) return { text: 'Login', look: 'good' };
  if (EVENT_KINDS.tokens.includes(type)) return { text: 'Token', look: 'good' };
  return { text: type === EVENT_TYPES.change.code ? 'Change' : 'Other', look: 'plain' };
}

/** @param party What the third column names. The log of one user has no need to name that user. */
export async function eventTable(
  visit: Visit,
  listing: Listing<LogEntry>,
  empty: string,
  party: 'Who' | 'Application' = 'Who',
): Promise<Block> {
  await visit.events.write();
  const { rows, pager } = await pageOf(visit, listing);
  return {
    kind: 'table',
    columns: ['Event', 'Kind', party, 'When'],
    rows: rows.map((entry) => {
      const [text, note] = [
        party === 'Who' && (entry.user_name ?? entry.user_id),
        entry.client_name ?? entry.client_id,
      ].filter((name) => typeof name === 'string');
      const times = entry.details?.count ? `, ${entry.details.count} times` : '';
      return [
        { text: entry.description, href: visit.url(pathOf('logs', entry.log_id)), note: `type:${entry.type}${times}` },
        outcomeOf(entry),
        text && { text, note },
        { time: entry.date },
      ];
    }),
    empty,
    pager,
  };
}

function dateFilter(visit: Visit, name: string): string {
  const date = visit.query(name);
  if (date && !/^\d{4}-\d\d-\d\d$/.test(date)) throw new InvalidInput([name], 'must be a date such as 2026-03-31');
  return date || '*';
}

/** A user's events have an index, and the search for a text reads them all. */
async function textOf({ query, can, db }: Visit): Promise<string> {
  const user = can('read:users') && (await findProfileByEmail(db, normaliseEmail(query('q').slice(0, 1000))));
  return user ? `user_id:${JSON.stringify(user.user_id)}` : query('q');
}

async function searchOf(visit: Visit): Promise<string> {
  const [text, types] = [await textOf(visit), KINDS.get(visit.query('kind'))];
  const period = `${dateFilter(visit, 'from')} TO ${dateFilter(visit, 'to')}`;
  const parts = [text, types?.map((type) => `type:${type}`).join(' OR '), period !== '* TO *' && `date:[${period}]`];
  return parts.flatMap((part) => (part ? [`(${part})`] : [])).join(' AND ');
}

export const logsPage: ConsolePage = {
  path: '/logs',
  scopes: ['read:logs'],
  async view(visit) {
    const table = await tryQuery(visit, async () => {
      const q = await searchOf(visit);
      const read = async (): Promise<Block> =>
        eventTable(visit, listLog(visit.db, { q: q || undefined }, 'newest'), 'No event matches. Widen the filters.');
      return faultAt('q', read());
    });
    const { log_retention_days } = await visit.catalog.tenantSettings();
    return {
      title: 'Logs',
      about: `Logins, tokens, refusals and changes. They are kept for ${log_retention_days} days.`,
      blocks: [{ kind: 'form', inline: true, groups: [{ inputs: FILTERS }], submit: 'Filter' }, table],
    };
  },
};

export const eventPage: ConsolePage = {
  path: '/logs/:id',
  scopes: ['read:logs'],
  async view(visit) {
    const entry = await getLogEntry(visit.db, visit.id);
    const { user_id, client_id, ip, audience, scope } = entry;
    const facts: [string, Cell][] = [
      ['What', entry.description],
      ['When', { time: entry.date }],
      ['By', entry.actor],
      ['User', user_id ? linkTo(visit, 'users', user_id, entry.user_name ?? user_id) : entry.user_name],
      [
        'Application',
        client_id && !ownPageOf(client_id)
          ? linkTo(visit, 'applications', client_id, entry.client_name ?? client_id)
          : entry.client_name,
      ],
      ['API', audience && { text: audience, look: 'code' }],
      ['Scope', scope && { text: scope, look: 'code' }],
      ['From', ip && { text: ip, href: visit.url('/logs', { q: `ip:${JSON.stringify(ip)}` }) }],
      ['Browser', entry.user_agent],
    ];
    return {
      title: `Event ${Number(entry.log_id)}`,
      parent: { label: 'Logs', href: visit.url('/logs') },
      badges: [outcomeOf(entry), { text: `type:${entry.type}`, look: 'code' }],
      blocks: [{ kind: 'facts', facts: facts.filter(([, value]) => value) }, asJson('As the API has it', entry)],
    };
  },
};
