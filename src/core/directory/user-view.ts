import { z } from 'zod';
import { displayNames } from '../access/identity.ts';
import type { Connection } from './connections.ts';
import { type Profile, profileSchema } from './user-schema.ts';

/** A user as the Management API and the commands show one. */
export const userView = z.strictObject({
  user_id: z.string(),
  ...profileSchema.shape,
  identities: z.array(
    z.strictObject({ connection: z.string(), provider: z.string(), user_id: z.string(), isSocial: z.boolean() }),
  ),
  created_at: z.iso.datetime(),
  updated_at: z.iso.datetime(),
  last_login: z.iso.datetime().optional(),
  last_ip: z.string().optional(),
  logins_count: z.int(),
});

export type UserView = z.input<typeof userView>;

/** @param connection The name of the database connection. */
export function identityOf(userId: string, connection: string): UserView['identities'][number] {
  const bar = userId.indexOf('|');
  // An imported user keeps the id that a social login had elsewhere.
  const provider = bar === -1 ? 'auth0' : userId.slice(0, bar);
  return {
    connection: provider === 'auth0' ? connection : provider,
    provider,
    user_id: userId.slice(bar + 1),
    isSocial: provider !== 'auth0' && provider !== 'sms',
  };
}

export function viewUser(profile: Profile, { realms: [connection] }: Connection): UserView {
  const { user_id, created_at, updated_at, last_login, last_ip, logins_count } = profile;
  const settings = Object.entries(profile).filter(([name, value]) => name in profileSchema.shape && value !== null);
  return {
    user_id,
    ...Object.fromEntries(settings),
    ...displayNames(profile),
    identities: [identityOf(user_id, connection)],
    created_at: created_at.toISOString(),
    updated_at: updated_at.toISOString(),
    last_login: last_login?.toISOString(),
    last_ip: last_ip ?? undefined,
    logins_count,
  };
}
