import type { Queries } from '../../platform/database/connect.ts';

/** Ends every browser session of a user and revokes every token, refresh tokens included. */
export async function signOutEverywhere(queries: Queries, user_id: string): Promise<void> {
  const now = new Date();
  // Reaches the logins that are under way, which have neither a session nor a grant yet.
  await queries.user.updateMany({ where: { user_id }, data: { signed_out_at: now } });
  await queries.session.updateMany({ where: { user_id, ended_at: null }, data: { ended_at: now } });
  await queries.grant.updateMany({ where: { user_id, revoked_at: null }, data: { revoked_at: now } });
}
