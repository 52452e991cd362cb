import type { Queries } from '../../platform/database/connect.ts';
import { kindOfUser, userIdPrefix } from '../directory/strategies.ts';
import { Declined } from '../signin/declined.ts';

/**
 * The company's connections that give this user's id, if there are any. The user has no other way in, or a passkey or
 * a password of their own would outlast their job.
 */
export async function companiesOf(queries: Queries, userId: string): Promise<string[]> {
  if (!kindOfUser(userId)?.isCompany) return [];
  const [strategy = ''] = userId.split('|');
  const connections = await queries.connection.findMany({
    where: { strategy },
    select: { id: true, name: true, strategy: true },
  });
  return connections.filter((connection) => userId.startsWith(userIdPrefix(connection))).map(({ id }) => id);
}

export async function belongsToCompany(queries: Queries, userId: string): Promise<boolean> {
  return (await companiesOf(queries, userId)).length > 0;
}

export async function refuseCompanyUser(queries: Queries, userId: string): Promise<void> {
  if (await belongsToCompany(queries, userId))
    throw new Declined('forbidden', 'Your company manages how you sign in, so this cannot be changed here.');
}
