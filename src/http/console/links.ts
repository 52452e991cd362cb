import type { Cell } from './blocks.ts';
import type { Visit } from './page.ts';

const SCOPES = {
  applications: 'read:clients',
  apis: 'read:resource_servers',
  connections: 'read:connections',
  users: 'read:users',
  roles: 'read:roles',
  logs: 'read:logs',
} as const;

export type Collection = keyof typeof SCOPES;

export function pathOf(collection: Collection, id: string, tab?: string): string {
  return `/${collection}/${encodeURIComponent(id)}${tab ? `/${tab}` : ''}`;
}

/** A name, which leads to its page for whoever may open that. */
export function linkTo(visit: Visit, collection: Collection, id: string, text: string, note?: string): Cell {
  return { text, note, href: visit.can(SCOPES[collection]) ? visit.url(pathOf(collection, id)) : undefined };
}
