import { z } from 'zod';
import { NotFound } from '../../../core/directory/faults.ts';
import { getProfile } from '../../../core/directory/user-lookup.ts';
import { ABSOLUTE_LIFETIME, loginTimeOf } from '../../../core/sessions/browser-sessions.ts';
import {
  endSession,
  endSessionsOf,
  getSession,
  listSessions,
  revokeAccess,
  type Session,
} from '../../../core/sessions/oversight.ts';
import { addSeconds } from '../../../platform/time.ts';
import type { Vault } from '../../../platform/vault.ts';
import { requireScope } from '../guard.ts';
import { byCheckpoint, PAGING, page, pageOf } from '../paging.ts';
import { type Route, route } from '../route.ts';

const time = z.iso.datetime();
const session = z.strictObject({
  id: z.string(),
  user_id: z.string(),
  created_at: time,
  authenticated_at: time,
  updated_at: time,
  last_interacted_at: time,
  idle_expires_at: time,
  expires_at: time,
  device: z.strictObject({ last_ip: z.string().optional(), last_user_agent: z.string().optional() }),
  clients: z.array(z.strictObject({ client_id: z.string() })),
});

function present(vault: Vault, row: Session): z.input<typeof session> {
  const loggedIn = loginTimeOf(vault, row);
  const used = (row.updated_at ?? loggedIn).toISOString();
  return {
    id: row.id,
    user_id: row.user_id ?? '',
    created_at: loggedIn.toISOString(),
    authenticated_at: loggedIn.toISOString(),
    updated_at: used,
    last_interacted_at: used,
    idle_expires_at: row.expires_at.toISOString(),
    expires_at: addSeconds(ABSOLUTE_LIFETIME, loggedIn).toISOString(),
    device: { last_ip: row.ip ?? undefined, last_user_agent: row.user_agent ?? undefined },
    clients: [...new Set(row.client_ids)].sort().map((client_id) => ({ client_id })),
  };
}

export const SESSION_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/users/:id/sessions',
    summary: 'List the browser sessions of a user',
    scopes: ['read:sessions'],
    query: PAGING,
    answer: pageOf('sessions', session),
    async handle({ db, vault, params, query }) {
      const { user_id } = await getProfile(db, params.id);
      return page('sessions', listSessions(db, { user_id }), byCheckpoint(query), (row) => present(vault, row));
    },
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/sessions',
    summary: 'End every browser session of a user',
    description: 'Refresh tokens go on working.',
    scopes: ['delete:sessions'],
    status: 202,
    handle: ({ change, params }) => change((c) => endSessionsOf(c, params.id)),
  }),
  route({
    method: 'POST',
    path: '/users/:id/revoke-access',
    summary: 'Sign a user out everywhere',
    description:
      'Ends every session, or the one named, and revokes their refresh tokens, which also needs delete:refresh_tokens.',
    scopes: ['delete:sessions'],
    body: z.object({ session_id: z.string().optional(), preserve_refresh_tokens: z.boolean().default(false) }),
    status: 202,
    handle({ change, params, actor, body: { session_id, preserve_refresh_tokens: preserves } }) {
      if (!preserves) requireScope(actor, ['delete:refresh_tokens']);
      return change(async (c) => {
        if (session_id === undefined) return (preserves ? endSessionsOf : revokeAccess)(c, params.id);
        if ((await getSession(c.tx, session_id)).user_id !== params.id) throw new NotFound('session', session_id);
        return endSession(c, session_id, preserves ? 'kept' : 'revoked');
      });
    },
  }),
  route({
    method: 'GET',
    path: '/sessions/:id',
    summary: 'Get a session',
    scopes: ['read:sessions'],
    answer: session,
    handle: async ({ db, vault, params }) => present(vault, await getSession(db, params.id)),
  }),
  route({
    method: 'DELETE',
    path: '/sessions/:id',
    summary: 'End a session',
    description: 'As a logout does: its refresh tokens go on working.',
    scopes: ['delete:sessions'],
    status: 202,
    handle: ({ change, params }) => change((c) => endSession(c, params.id, 'kept')),
  }),
  route({
    method: 'POST',
    path: '/sessions/:id/revoke',
    summary: 'End a session and revoke its refresh tokens',
    description: 'Also needs delete:refresh_tokens.',
    scopes: ['delete:sessions'],
    status: 202,
    handle({ change, params, actor }) {
      requireScope(actor, ['delete:refresh_tokens']);
      return change((c) => endSession(c, params.id, 'revoked'));
    },
  }),
];
