import type { Queries } from '../../platform/database/connect.ts';
import type { Change } from '../directory/change.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';

const MAX_SHOWN = 200;

export interface AuthorisedApp {
  client_id: string;
  name: string;
  is_first_party: boolean;
}

/** The apps that hold a live token of the user's, or that the user has given a lasting consent. */
export async function listAuthorisedApps(queries: Queries, { user_id, sign_outs }: Profile): Promise<AuthorisedApp[]> {
  const live = { user_id, sign_outs, revoked_at: null, expires_at: { gt: new Date() } };
  const granted = await queries.grant.groupBy({ by: 'client_id', where: live });
  const consented = await queries.consent.groupBy({ by: 'client_id', where: { user_id } });
  return queries.client.findMany({
    where: { client_id: { in: [...granted, ...consented].map(({ client_id }) => client_id) } },
    select: { client_id: true, name: true, is_first_party: true },
    orderBy: { name: 'asc' },
    take: MAX_SHOWN,
  });
}

export async function revokeApp(change: Change, user: Profile, client_id: string): Promise<void> {
  const { user_id } = user;
  const where = { user_id, client_id };
  const grants = await change.tx.grant.updateMany({
    where: { ...where, revoked_at: null },
    data: { revoked_at: new Date() },
  });
  const consents = await change.tx.consent.deleteMany({ where });
  if (grants.count + consents.count > 0)
    change.recordAction("Took back an app's access", { ...where, user_name: loginName(user) });
}
