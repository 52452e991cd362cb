import type { Queries } from '../../platform/database/connect.ts';
import type { Client } from '../directory/client-schema.ts';

/** Logout. It takes the session's codes and access tokens with it, but not logins that hold a refresh token. */
export async function signOutSession(queries: Queries, id: string): Promise<void> {
  await endSessions(queries, { id });
  await queries.grant.updateMany({ where: { session_id: id, revoked_at: null }, data: { revoked_at: new Date() } });
}

/** Ends every browser session of a user and revokes every token, refresh tokens included. */
export async function signOutEverywhere(queries: Queries, user_id: string): Promise<void> {
  const now = new Date();
  // Reaches the logins that are under way, which have neither a session nor a grant yet.
  await queries.user.updateMany({ where: { user_id }, data: { sign_outs: { increment: 1 } } });
  await endSessions(queries, { user_id });
  await queries.grant.updateMany({ where: { user_id, revoked_at: null }, data: { revoked_at: now } });
}

/** Also queues a notice for each app that used one of the sessions and has asked to be told. */
async function endSessions(queries: Queries, which: { id: string } | { user_id: string }): Promise<void> {
  const now = new Date();
  const ended = await queries.session.updateManyAndReturn({
    where: { ...which, ended_at: null },
    data: { ended_at: now },
  });
  const clientIds = [...new Set(ended.flatMap((session) => session.client_ids))];
  if (clientIds.length === 0) return;

  const clients = (await queries.client.findMany({ where: { client_id: { in: clientIds } } })) as Client[];
  const urls = new Map(clients.map(({ client_id, oidc_logout }) => [client_id, oidc_logout.backchannel_logout_urls]));
  const data = ended.flatMap(({ id: session_id, user_id, client_ids }) =>
    [...new Set(client_ids)].flatMap((client_id) =>
      (urls.get(client_id) ?? []).flatMap((url) =>
        user_id ? [{ session_id, user_id, client_id, url, due_at: now }] : [],
      ),
    ),
  );
  if (data.length > 0) await queries.logoutNotice.createMany({ data });
}
