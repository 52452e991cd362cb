import type { Queries } from '../../platform/database/connect.ts';
import { kindOfUser, upstreamUserId } from '../directory/strategies.ts';

/**
 * The connections through which a company has made this user, by id. The user has no other way in, or a passkey or a
 * password of their own would outlast their job.
 */
export async function belongsToCompany(queries: Queries, user_id: string): Promise<string[]> {
  if (!kindOfUser(user_id)?.isCompany) return [];
  const identities = await queries.identity.findMany({ where: { user_id }, include: { connection: true } });
  return identities
    .filter(({ connection, subject }) => upstreamUserId(connection, subject) === user_id)
    .map(({ connection_id }) => connection_id);
}
