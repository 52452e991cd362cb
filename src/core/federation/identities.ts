// Which user each upstream account signs in.
import type { Queries } from '../../platform/database/connect.ts';
import { mayControlUsers } from '../directory/authority.ts';
import type { Change } from '../directory/change.ts';
import { Conflict, InvalidInput, NotFound } from '../directory/faults.ts';
import { upstreamUserId } from '../directory/strategies.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { getLinkedProfile, type HeldIdentity, type LinkedProfile } from '../directory/user-lookup.ts';
import { loginName } from '../directory/user-schema.ts';
import { adjustRoles, deleteUser } from '../directory/users.ts';
import { signOutEverywhere } from '../sessions/sign-out.ts';
import { belongsToCompany } from './company-users.ts';

const MAX_IDENTITIES = 50;

export const identityKey = (
  connection_id: string,
  subject: string,
): { connection_id_subject: { connection_id: string; subject: string } } => ({
  connection_id_subject: { connection_id, subject },
});

/** A user who was imported, or made beforehand, under the id that the account gives is its owner too. */
export async function findOwner(
  queries: Queries,
  upstream: Upstream,
  subject: string,
): Promise<{ user_id: string } | undefined> {
  const select = { user_id: true };
  return (
    (await queries.identity.findUnique({ where: identityKey(upstream.id, subject), select })) ??
    (await queries.user.findUnique({ where: { user_id: upstreamUserId(upstream, subject) }, select })) ??
    undefined
  );
}

function record(change: Change, user: LinkedProfile, what: string, details: object): void {
  const user_name = loginName(user);
  change.recordAction(`${what} the user ${user_name}`, { user_id: user.user_id, user_name }, details);
}

export async function linkIdentity(
  change: Change,
  user_id: string,
  upstream: Upstream,
  { subject, email }: { subject: string; email?: string },
): Promise<void> {
  const { tx } = change;
  const user = await getLinkedProfile(tx, user_id);
  await mayControlUsers(change, [user_id]);
  const owner = await findOwner(tx, upstream, subject);
  if (owner?.user_id === user_id) return;
  if (owner) throw new Conflict([], 'That account already belongs to another user.');
  if (await belongsToCompany(tx, user_id))
    throw new InvalidInput([], 'An account that a company has made signs in through that company alone.');
  if (user.identities.length >= MAX_IDENTITIES)
    throw new InvalidInput([], `A user can have at most ${MAX_IDENTITIES} linked accounts.`);
  await tx.identity.create({ data: { connection_id: upstream.id, subject, user_id, email: email ?? null } });
  record(change, user, `Linked an account at ${upstream.name} to`, { connection: upstream.name, subject });
}

/** As Auth0's API links: the user that the account has made is deleted first, with whatever it holds. */
export async function mergeIdentity(
  change: Change,
  user_id: string,
  upstream: Upstream,
  subject: string,
): Promise<void> {
  const ownId = upstreamUserId(upstream, subject);
  const isTaken = ownId !== user_id && (await findOwner(change.tx, upstream, subject))?.user_id === ownId;
  const secondary = isTaken ? await getLinkedProfile(change.tx, ownId) : undefined;
  if (secondary?.identities.some((identity) => upstreamUserId(identity.connection, identity.subject) !== ownId))
    throw new Conflict([], 'The secondary user has linked accounts of its own. Unlink those first.');
  if (secondary) await deleteUser(change, ownId);
  await linkIdentity(change, user_id, upstream, { subject, email: secondary?.upstream_email ?? undefined });
}

/** All but the one that gave the user's id, which would sign them in all the same. */
export function removableIdentities({ user_id, identities }: LinkedProfile): HeldIdentity[] {
  return identities.filter(({ connection, subject }) => upstreamUserId(connection, subject) !== user_id);
}

/**
 * Takes away the roles that the account's groups gave, and signs the user out everywhere.
 * @param id What the user's id would be, had this account made the user.
 */
export async function unlinkIdentity(change: Change, user_id: string, id: string): Promise<void> {
  const user = await getLinkedProfile(change.tx, user_id);
  if (id === user_id) throw new InvalidInput([], "The identity that gave the user's id cannot be unlinked.");
  const matching = user.identities.filter(({ connection, subject }) => upstreamUserId(connection, subject) === id);
  if (matching.length === 0) throw new NotFound('identity', id);
  await mayControlUsers(change, [user_id]);
  for (const { connection_id, connection, subject, role_ids } of matching) {
    const given = await change.tx.role.findMany({ where: { id: { in: role_ids } } });
    await adjustRoles(
      change,
      user_id,
      'remove',
      given.map((role) => role.id),
    );
    await change.tx.identity.delete({ where: identityKey(connection_id, subject) });
    record(change, user, `Unlinked an account at ${connection.name} from`, { connection: connection.name, subject });
  }
  await signOutEverywhere(change.tx, user_id);
}
