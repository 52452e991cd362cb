import type { Queries } from '../../platform/database/connect.ts';

/** The codes are those of Auth0's log. */
export const EVENT_TYPES = {
  change: 'sapi',
  login: 's',
  failedLogin: 'f',
  wrongPassword: 'fp',
  unknownUser: 'fu',
  refreshTokenReuse: 'ferrt',
} as const;

export interface AuditEvent {
  type: keyof typeof EVENT_TYPES;
  description: string;
  actor?: string;
  client_id?: string;
  user_id?: string;
  ip?: string;
}

export async function recordEvent(queries: Queries, event: AuditEvent): Promise<void> {
  await queries.auditEvent.createMany({ data: { ...event, type: EVENT_TYPES[event.type], date: new Date() } });
}
