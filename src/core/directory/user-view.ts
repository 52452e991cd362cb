import { z } from 'zod';
import { displayNames } from '../access/identity.ts';
import type { Connection } from './connections.ts';
import { kindOfUser, upstreamUserId } from './strategies.ts';
import type { LinkedProfile } from './user-lookup.ts';
import { profileSchema, shownEmail } from './user-schema.ts';

export const identityView = z.strictObject({
  connection: z.string(),
  provider: z.string(),
  user_id: z.string(),
  isSocial: z.boolean(),
  profileData: z.strictObject({ email: z.string() }).optional(),
});

/** A user as the Management API and the commands show one. */
export const userView = z.strictObject({
  user_id: z.string(),
  ...profileSchema.shape,
  identities: z.array(identityView),
  created_at: z.iso.datetime(),
  updated_at: z.iso.datetime(),
  last_login: z.iso.datetime().optional(),
  last_ip: z.string().optional(),
  logins_count: z.int(),
});

export type UserView = z.input<typeof userView>;

/** @param connection The name of the database connection. */
function identityOf(userId: string, connection: string): UserView['identities'][number] {
  const bar = userId.indexOf('|');
  // An imported user keeps the id that a social login had elsewhere.
  const provider = bar === -1 ? 'auth0' : userId.slice(0, bar);
  const user_id = userId.slice(bar + 1);
  const kind = kindOfUser(userId);
  const named = kind?.hasOwnSubjects && /^([^|]+)\|/.exec(user_id)?.[1];
  return {
    connection: provider === 'auth0' ? connection : named || provider,
    provider,
    user_id,
    isSocial: provider !== 'auth0' && provider !== 'sms' && !kind?.isCompany,
  };
}

/** The one that gave the user's id comes first. */
export function viewIdentities(
  { user_id, identities }: Pick<LinkedProfile, 'user_id' | 'identities'>,
  database: string,
): UserView['identities'] {
  const own = identityOf(user_id, database);
  const linked = identities.flatMap(({ connection, subject, email }) => {
    const id = upstreamUserId(connection, subject);
    if (id !== user_id)
      return [{ ...identityOf(id, database), connection: connection.name, ...(email && { profileData: { email } }) }];
    own.connection = connection.name;
    return [];
  });
  return [own, ...linked];
}

export function viewUser(profile: LinkedProfile, { realms: [connection] }: Connection): UserView {
  const { user_id, created_at, updated_at, last_login, last_ip, logins_count } = profile;
  const settings = Object.entries(profile).filter(([name, value]) => name in profileSchema.shape && value !== null);
  return {
    user_id,
    ...Object.fromEntries(settings),
    ...displayNames(profile),
    ...shownEmail(profile),
    identities: viewIdentities(profile, connection),
    created_at: created_at.toISOString(),
    updated_at: updated_at.toISOString(),
    last_login: last_login?.toISOString(),
    last_ip: last_ip ?? undefined,
    logins_count,
  };
}
