import { refuseCompanyUser } from '../federation/company-users.ts';
// Confirming an address: a new account's, an existing one's, or the one that a user is moving to.

import { networkOf } from '../../platform/addresses.ts';
import type { Queries } from '../../platform/database/connect.ts';
import type { Issuer } from '../../platform/issuer.ts';
import { DAY, HOUR, MINUTE } from '../../platform/time.ts';
import type { Origin } from '../audit/audit.ts';
import type { Change } from '../directory/change.ts';
import { findCredentials, findProfileByEmail, getProfile } from '../directory/user-lookup.ts';
import { isUnclaimed, MAX_PASSWORD_LENGTH, type Profile } from '../directory/user-schema.ts';
import { claimAccount, deleteUser, updateUser } from '../directory/users.ts';
import type { Flow } from '../factors/flow.ts';
import { readEmail } from '../messages/addresses.ts';
import { allowSending } from '../messages/limits.ts';
import { notify } from '../messages/notices.ts';
import { queueMessage } from '../messages/outbox.ts';
import { Wording } from '../messages/wording.ts';
import type { Services } from '../services.ts';
import { Declined, tooMany } from '../signin/declined.ts';
import { isUnused } from './claim.ts';
import { evenly } from './evenly.ts';
import { expiredLink, issueLink, type Link, type Purpose, readLink, spendLink, type WayBack } from './links.ts';
import { changeAsUser, requireFresh } from './own-account.ts';

export const VERIFICATION_LIFETIME = DAY;

type SignUpLink = Extract<Link, { kind: 'sign-up' }>;

/** A click alone must not confirm an unclaimed account: its link asks for the password or, if none is stored, sets one. */
export async function verificationOf(queries: Queries, user: Profile): Promise<Purpose> {
  if (!isUnclaimed(user)) return { kind: 'verify' };
  const password_hash = (await findCredentials(queries, user.email ?? ''))?.password_hash;
  return password_hash ? { kind: 'sign-up', password_hash, profile: {} } : { kind: 'reset', provesAddress: true };
}

export async function mailVerification(
  { tx, vault }: Pick<Change, 'tx' | 'vault'>,
  issuer: Issuer,
  wording: Wording,
  user: Profile & { email: string },
  wayBack: WayBack,
): Promise<void> {
  const purpose = await verificationOf(tx, user);
  const link = await issueLink({ tx, vault }, issuer, user, { ...purpose, ...wayBack }, VERIFICATION_LIFETIME);
  await queueMessage({ tx, vault }, wording.verification(user.email, link), VERIFICATION_LIFETIME);
}

export async function resendVerification(services: Services, { user, origin, client }: Flow): Promise<void> {
  const { email } = user;
  if (!email || user.email_verified) throw new Declined('invalid', 'There is no address to confirm.');
  await allowSending(services, { channel: 'email', to: email, userId: user.user_id, ip: origin.ip });
  await mailVerification(
    { tx: services.db, vault: services.vault },
    services.issuer,
    await Wording.of(services),
    { ...user, email },
    { clientId: client.client_id },
  );
}

/** Nothing changes until the link is used. An address that is somebody else's gets no link, and the same answer. */
export async function requestEmailChange(services: Services, flow: Flow, typed: string): Promise<void> {
  const { db, vault, issuer } = services;
  const { user, origin, client } = flow;
  await refuseCompanyUser(db, user.user_id);
  requireFresh(flow);
  const newEmail = readEmail(typed);
  await allowSending(services, { channel: 'email', to: newEmail, userId: user.user_id, ip: origin.ip });
  const wording = await Wording.of(services);
  await evenly(async () => {
    const holder = await findProfileByEmail(db, newEmail);
    if (holder && !isUnused(holder)) return;
    const store = { tx: db, vault };
    const link = await issueLink(
      store,
      issuer,
      user,
      { kind: 'new-email', newEmail, clientId: client.client_id },
      HOUR,
    );
    await queueMessage(store, wording.move(newEmail, link), HOUR);
  });
}

/** Otherwise a click on a stranger's sign-up would hand that stranger a confirmed account. */
export function needsPassword(link: Link, browser: string): link is SignUpLink {
  return link.kind === 'sign-up' && link.browser !== browser;
}

/** Otherwise a click would give the address to the account of a stranger who asked to move to it. */
export function requireMover(link: Link, signedInAs: string | undefined): void {
  if (link.kind === 'new-email' && link.userId !== signedInAs)
    throw new Declined(
      'forbidden',
      'Open this link in a browser where you are signed in to the account that asked for it.',
    );
}

export interface Confirmation {
  ticket: string;
  password: string;
  browser: string;
  /** The user of the browser's session. */
  signedInAs: string | undefined;
  origin: Origin & { ip: string };
}

export async function confirmEmail(
  services: Services,
  { ticket, password, browser, signedInAs, origin }: Confirmation,
): Promise<{ link: Link; user: Profile }> {
  const { link } = await readLink({ tx: services.db, vault: services.vault }, ticket, 'verify');
  const { userId: user_id } = link;
  requireMover(link, signedInAs);
  if (needsPassword(link, browser)) await checkPassword(services, link, password, origin.ip);
  const wording = await Wording.of(services);

  return changeAsUser(services, user_id, origin, async (change) => {
    const before = await spendLink(change, ticket);
    if (link.kind === 'sign-up') await finishSignUp(change, before, link);
    if (link.kind === 'new-email') await move(change, wording, before, link.newEmail);
    else await updateUser(change, user_id, { email_verified: true });
    const user = await getProfile(change.tx, user_id);
    const isMove = link.kind === 'new-email';
    const description = isMove ? 'Changed the email address' : 'Confirmed the email address';
    change.recordEvent({
      type: isMove ? 'emailChanged' : 'emailVerified',
      description,
      user_id,
      user_name: user.email ?? undefined,
    });
    return { link, user };
  });
}

async function move(change: Change, wording: Wording, user: Profile, email: string): Promise<void> {
  const { user_id } = user;
  const holder = await findProfileByEmail(change.tx, email);
  if (holder && isUnused(holder)) await deleteUser(change, holder.user_id);
  await notify(change, wording, user, 'Your email address was changed');
  await updateUser(change, user_id, { email, email_verified: true });
  await change.tx.user.update({ where: { user_id }, data: { email_from_user: true } });
}

async function checkPassword(
  { throttle, passwords }: Services,
  { userId, password_hash }: SignUpLink,
  password: string,
  ip: string,
): Promise<void> {
  const wait = await throttle.takeAll([{ name: `sign-up of ${userId}`, size: 10, refill: 6 * MINUTE }]);
  if (wait) throw tooMany('failed attempts', wait);
  const isRight =
    password.length <= MAX_PASSWORD_LENGTH &&
    (await passwords.withHasher((hasher) => hasher.verify(password_hash, password), networkOf(ip)));
  if (!isRight) throw new Declined('wrong', 'That is not the password that was chosen at sign-up.');
}

async function finishSignUp(change: Change, user: Profile, { password_hash, profile }: SignUpLink): Promise<void> {
  const stored = (await findCredentials(change.tx, user.email ?? ''))?.password_hash;
  if (stored === password_hash) return;
  // An administrator may have confirmed the address meanwhile. Once the account has an owner, an old sign-up is void.
  const hasOwner = !isUnclaimed(user) && (stored || user.logins_count > 0);
  if (hasOwner) throw expiredLink();
  if (stored) await claimAccount(change, user);
  const { username, ...rest } = profile;
  const isFree =
    username && (await change.tx.user.count({ where: { username, user_id: { not: user.user_id } } })) === 0;
  await updateUser(
    change,
    user.user_id,
    { ...rest, ...(isFree && { username }) },
    { password_hash, password_from_file: false },
  );
}
