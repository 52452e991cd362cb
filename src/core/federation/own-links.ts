// Users link and unlink their own accounts.

import { changeOwnAccount, requireFresh } from '../accounts/own-account.ts';
import type { Origin } from '../audit/audit.ts';
import { takesOwnUsers } from '../directory/client-rules.ts';
import { getUpstream } from '../directory/upstream-lookup.ts';
import { labelOf } from '../directory/upstream-schema.ts';
import { findByShownEmail, getLinkedProfile, hasPassword } from '../directory/user-lookup.ts';
import { type Profile, shownEmail } from '../directory/user-schema.ts';
import type { Flow } from '../factors/flow.ts';
import { notify } from '../messages/notices.ts';
import { Wording } from '../messages/wording.ts';
import type { Services } from '../services.ts';
import { Declined } from '../signin/declined.ts';
import type { Passage } from './arrival.ts';
import { belongsToCompany } from './company-users.ts';
import { findOwner, linkIdentity, unlinkIdentity } from './identities.ts';
import type { UpstreamProfile } from './profile.ts';
import { syncUser } from './sync.ts';

/** Whoever signed up with somebody else's address would otherwise keep a way in once its owner had reset the password. */
export function requireConfirmed({ email, email_verified }: Profile): void {
  if (email && !email_verified)
    throw new Declined('forbidden', 'Confirm your email address before you link another account.');
}

/**
 * The users to whom a new account may be linked at its first login, once its holder has signed in as one of them.
 * Both addresses must be verified, or the offer would tell a stranger that the address has an account.
 */
export async function linkCandidates(
  { db, catalog }: Services,
  { client, upstream }: Passage,
  { subject, email, email_verified }: UpstreamProfile,
): Promise<string[]> {
  if (!email || !email_verified || (await findOwner(db, upstream, subject))) return [];
  const enabled = new Set((await catalog.upstreams(client)).map(({ id }) => id));
  const candidates: string[] = [];
  for (const user of await findByShownEmail(db, email)) {
    const hasWayIn =
      (user.email && takesOwnUsers(client)) || user.identities.some(({ connection_id }) => enabled.has(connection_id));
    if (hasWayIn && shownEmail(user)?.email_verified && !(await belongsToCompany(db, user.user_id)))
      candidates.push(user.user_id);
  }
  return candidates;
}

/** For a user who has just proved both accounts. */
export async function linkOwnAccount(
  services: Services,
  login: { user: Profile; origin: Origin },
  connectionId: string,
  profile: UpstreamProfile,
): Promise<void> {
  const wording = await Wording.of(services);
  await changeOwnAccount(services, login, async (change, user) => {
    requireConfirmed(user);
    const upstream = await getUpstream(change.tx, change.vault, connectionId);
    await linkIdentity(change, user.user_id, upstream, profile);
    await syncUser(change, upstream, user.user_id, profile);
    await notify(change, wording, user, `An account at ${labelOf(upstream)} was linked to yours`);
  });
}

export async function unlinkOwnAccount(services: Services, flow: Flow, id: string): Promise<void> {
  requireFresh(flow);
  const wording = await Wording.of(services);
  await changeOwnAccount(services, flow, async (change, user) => {
    await unlinkIdentity(change, user.user_id, id);
    const { identities } = await getLinkedProfile(change.tx, user.user_id);
    const canBeMailed = change.reach.mail && user.email;
    if (identities.length === 0 && !canBeMailed && !(await hasPassword(change.tx, user.user_id)))
      throw new Declined('forbidden', 'That is your only way to sign in. Set a password first.');
    await notify(change, wording, user, 'A linked account was removed from yours');
  });
}
