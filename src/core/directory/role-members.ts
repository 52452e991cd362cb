import type { Queries } from '../../platform/database/connect.ts';
import { type Listing, orderedBy } from './listing.ts';
import { WITHOUT_PASSWORD } from './user-lookup.ts';
import type { Profile } from './user-schema.ts';

export function listRoleMembers(queries: Queries, role_id: string): Listing<Profile> {
  return {
    async rows(window) {
      const members = await queries.userRole.findMany(orderedBy('user_id', { role_id }, window));
      const where = { user_id: { in: members.map(({ user_id }) => user_id) } };
      return queries.user.findMany({ where, omit: WITHOUT_PASSWORD, orderBy: { user_id: 'asc' } });
    },
    count: (enough) => queries.userRole.count({ where: { role_id }, take: enough, orderBy: { user_id: 'asc' } }),
    placeOf: (user) => [user.user_id],
  };
}
