// What administrators, and users themselves, see of users' sessions and refresh tokens, and how they are ended.
import type { Queries } from '../../platform/database/connect.ts';
import type { Prisma, Session } from '../../platform/database/generated/client.ts';
import type { Change } from '../directory/change.ts';
import { NotFound } from '../directory/faults.ts';
import { type Listing, orderedBy } from '../directory/listing.ts';
import { getProfile } from '../directory/user-lookup.ts';
import { loginName } from '../directory/user-schema.ts';
import { signOutEverywhere, signOutSession } from './sign-out.ts';

export type { Session };

const FIRST = { skip: 0, take: 1 };

const MAX_SHOWN_TO_USER = 100;

type WhichSessions = Partial<Pick<Session, 'id' | 'user_id'>>;

function liveSessions(which: WhichSessions): Prisma.SessionWhereInput {
  return {
    user_id: { not: null },
    ...which,
    ended_at: null,
    expires_at: { gt: new Date() },
  };
}

export function recentSessions(queries: Queries, user_id: string): Promise<Session[]> {
  const orderBy = { updated_at: { sort: 'desc', nulls: 'last' } } as const;
  return queries.session.findMany({ where: liveSessions({ user_id }), orderBy, take: MAX_SHOWN_TO_USER });
}

export function listSessions(queries: Queries, which: WhichSessions): Listing<Session> {
  const where = liveSessions(which);
  return {
    rows: (window) => queries.session.findMany(orderedBy('id', where, window)),
    count: () => queries.session.count({ where }),
    placeOf: (session) => [session.id],
  };
}

export async function getSession(queries: Queries, id: string): Promise<Session> {
  const [session] = await listSessions(queries, { id }).rows(FIRST);
  if (!session) throw new NotFound('session', id);
  return session;
}

/** A login that holds a refresh token, with the newest token of its family. Its id stays the same through rotations. */
export type TokenFamily = Prisma.GrantGetPayload<{ include: { refresh_tokens: true; client: true } }>;

export function listTokenFamilies(queries: Queries, which: { user_id: string } | { id: string }): Listing<TokenFamily> {
  const usable = { spent_at: null, expires_at: { gt: new Date() } };
  const where: Prisma.GrantWhereInput = { ...which, revoked_at: null, refresh_tokens: { some: usable } };
  const include = { refresh_tokens: { where: usable }, client: true };
  return {
    rows: (window) => queries.grant.findMany({ ...orderedBy('id', where, window), include }),
    count: () => queries.grant.count({ where }),
    placeOf: (family) => [family.id],
  };
}

export async function getTokenFamily(queries: Queries, id: string): Promise<TokenFamily> {
  const [family] = await listTokenFamilies(queries, { id }).rows(FIRST);
  if (!family) throw new NotFound('refresh token', id);
  return family;
}

async function record(change: Change, user_id: string, what: string): Promise<void> {
  const user_name = loginName(await getProfile(change.tx, user_id));
  change.recordAction(`${what} of the user ${user_name}`, { user_id, user_name });
}

async function revokeFamilies(
  { tx }: Change,
  which: { user_id: string; id?: string },
  token: Prisma.RefreshTokenWhereInput = {},
): Promise<void> {
  await tx.grant.updateMany({
    where: { ...which, revoked_at: null, refresh_tokens: { some: token } },
    data: { revoked_at: new Date() },
  });
}

export async function endSession(change: Change, id: string, refreshTokens: 'kept' | 'revoked'): Promise<void> {
  const user_id = (await getSession(change.tx, id)).user_id ?? '';
  await signOutSession(change.tx, id);
  if (refreshTokens === 'revoked')
    await revokeFamilies(change, { user_id }, { payload: { path: ['sessionUid'], equals: id } });
  await record(
    change,
    user_id,
    refreshTokens === 'kept' ? 'Ended a session' : 'Ended a session, with its refresh tokens,',
  );
}

/** With its refresh tokens, since a user who signs a device out has usually lost it. Another user's is left alone. */
export async function endOwnSession(change: Change, user_id: string, id: string): Promise<void> {
  if ((await change.tx.session.count({ where: liveSessions({ id, user_id }) })) > 0)
    await endSession(change, id, 'revoked');
}

export async function endSessionsOf(change: Change, user_id: string): Promise<void> {
  await record(change, user_id, 'Ended every session');
  const sessions = await change.tx.session.findMany({ where: { user_id, ended_at: null }, select: { id: true } });
  for (const { id } of sessions) await signOutSession(change.tx, id);
}

export async function revokeTokenFamily(change: Change, id: string): Promise<void> {
  const { user_id } = await getTokenFamily(change.tx, id);
  await revokeFamilies(change, { user_id, id });
  await record(change, user_id, 'Revoked a refresh token');
}

export async function revokeTokenFamiliesOf(change: Change, user_id: string): Promise<void> {
  await record(change, user_id, 'Revoked every refresh token');
  await revokeFamilies(change, { user_id });
}

export async function revokeAccess(change: Change, user_id: string): Promise<void> {
  await record(change, user_id, 'Revoked every session and token');
  await signOutEverywhere(change.tx, user_id);
}
