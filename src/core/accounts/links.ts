import type { Queries } from '../../platform/database/connect.ts';
import type { Issuer } from '../../platform/issuer.ts';
import { randomSecret } from '../../platform/random.ts';
import { addSeconds } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';
import type { Change } from '../directory/change.ts';
import { findUser } from '../directory/user-lookup.ts';
import type { Profile, ProfileChanges, User } from '../directory/user-schema.ts';
import type { TimedLink } from '../messages/wording.ts';
import { Artifacts } from '../sessions/artifacts.ts';
import { Declined } from '../signin/declined.ts';

export const LINK_PATHS = { reset: '/u/reset-password', verify: '/u/verify-email', signIn: '/u/sign-in' };

/** Where the user may go once the link has done its work. */
export interface WayBack {
  clientId?: string;
  resultUrl?: string;
  /** The app's request at /authorize, to be repeated in the browser that made it and in no other. */
  request?: string;
  browser?: string;
}

export type Purpose =
  | { kind: 'reset'; provesAddress: boolean }
  | { kind: 'verify' }
  | { kind: 'sign-up'; password_hash: string; profile: ProfileChanges }
  | { kind: 'new-email'; newEmail: string };

/** It holds only while the address and the password are what they were. */
export type Link = Purpose & WayBack & { userId: string; email: string | null; signOuts: number };

interface Store {
  tx: Queries;
  vault: Vault;
}

const links = ({ tx, vault }: Store): Artifacts<Link> => new Artifacts(tx, vault, 'link');

export const expiredLink = (): Declined => new Declined('expired', 'This link has expired or has already been used.');

export async function issueLink(
  store: Store,
  issuer: Issuer,
  user: Profile,
  purpose: Purpose & WayBack,
  lifetime: number,
): Promise<TimedLink> {
  const ticket = randomSecret();
  await links(store).save(
    ticket,
    { ...purpose, userId: user.user_id, email: user.email, signOuts: user.sign_outs },
    addSeconds(lifetime),
  );
  return { url: issuer.url(`${LINK_PATHS[purpose.kind === 'reset' ? 'reset' : 'verify']}?ticket=${ticket}`), lifetime };
}

async function withUser(queries: Queries, link: Link | undefined): Promise<{ link: Link; user: User }> {
  const user = link && (await findUser(queries, link.userId));
  if (!user || user.blocked || user.email !== link.email || user.sign_outs !== link.signOuts) throw expiredLink();
  return { link, user };
}

/** Changes nothing, since mail scanners follow links too. */
export async function readLink(
  store: Store,
  ticket: string,
  page: 'reset' | 'verify',
): Promise<{ link: Link; user: User }> {
  const link = (await links(store).find(ticket))?.state;
  return withUser(store.tx, (link?.kind === 'reset') === (page === 'reset') ? link : undefined);
}

/** In the transaction that does the link's work, so that it is spent only if that is done. */
export async function spendLink(change: Change, ticket: string): Promise<User> {
  return (await withUser(change.tx, await links(change).take(ticket))).user;
}
