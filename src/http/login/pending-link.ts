// An upstream account that waits, within one login, for its holder to prove the account that has the same address.
import { linkOwnAccount } from '../../core/federation/own-links.ts';
import type { UpstreamProfile } from '../../core/federation/profile.ts';
import { Artifacts } from '../../core/sessions/artifacts.ts';
import type { Login } from '../../core/signin/authentication.ts';
import { addSeconds, MINUTE } from '../../platform/time.ts';
import { originOf } from '../input.ts';
import type { Visit } from './step.ts';

export interface PendingLink {
  connectionId: string;
  label: string;
  profile: UpstreamProfile;
  candidates: string[];
  isAgreed?: boolean;
}

const store = ({ services: { db, vault } }: Visit): Artifacts<PendingLink> => new Artifacts(db, vault, 'pending link');

export function savePendingLink(visit: Visit, link: PendingLink): Promise<void> {
  return store(visit).save(visit.interaction.uid, link, addSeconds(10 * MINUTE));
}

export async function findPendingLink(visit: Visit): Promise<PendingLink | undefined> {
  return visit.upstreams.length > 0 ? (await store(visit).find(visit.interaction.uid))?.state : undefined;
}

export async function takePendingLink(visit: Visit): Promise<PendingLink | undefined> {
  return visit.upstreams.length > 0 ? store(visit).take(visit.interaction.uid) : undefined;
}

/** For a login that owes nothing more, a second factor included. */
export async function completePendingLink(visit: Visit, { user }: Login): Promise<void> {
  const link = await takePendingLink(visit);
  if (link?.isAgreed && link.candidates.includes(user.user_id))
    await linkOwnAccount(visit.services, { user, origin: originOf(visit.request) }, link.connectionId, link.profile);
}
