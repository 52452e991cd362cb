import { HOUR } from '../../platform/time.ts';
import { type Origin, recordEvents } from '../audit/audit.ts';
import type { Change } from '../directory/change.ts';
import { findProfileByEmail, hasPassword } from '../directory/user-lookup.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';
import { type NewPassword, updateUser } from '../directory/users.ts';
import type { Flow } from '../factors/flow.ts';
import { suspendOwnMailbox } from '../factors/suspension.ts';
import { refuseCompanyUser } from '../federation/company-users.ts';
import { readEmail } from '../messages/addresses.ts';
import { allowSending } from '../messages/limits.ts';
import { notify } from '../messages/notices.ts';
import { queueMessage } from '../messages/outbox.ts';
import { Wording } from '../messages/wording.ts';
import type { Services } from '../services.ts';
import { Declined, tooMany } from '../signin/declined.ts';
import { hashChosenPassword } from '../signin/new-password.ts';
import { forgivePasswords } from '../signin/user-blocks.ts';
import { mayVouch } from './claim.ts';
import { evenly } from './evenly.ts';
import { issueLink, type Link, readLink, spendLink, type WayBack } from './links.ts';
import { changeAsUser, changeOwnAccount, requireFresh } from './own-account.ts';
import { selfService } from './self-service.ts';

export const RESET_LIFETIME = HOUR;

type From = Origin & { ip: string };

/** Mails a link if the address has an account, and answers the same if it has none. */
export async function requestReset(services: Services, typed: string, origin: From, wayBack: WayBack): Promise<void> {
  const { db, vault, issuer } = services;
  if (!(await selfService(services)).resetPassword)
    throw new Declined('forbidden', 'Passwords cannot be reset by email here. Ask your administrator.');
  const email = readEmail(typed);
  await allowSending(services, { channel: 'email', to: email, ip: origin.ip });
  const wording = await Wording.of(services);
  await evenly(async () => {
    const user = await findProfileByEmail(db, email);
    if (!user || user.blocked) return;
    const store = { tx: db, vault };
    const link = await issueLink(
      store,
      issuer,
      user,
      { kind: 'reset', provesAddress: true, ...wayBack },
      RESET_LIFETIME,
    );
    await queueMessage(store, wording.reset(email, link), RESET_LIFETIME);
    const about = { user_id: user.user_id, user_name: email, client_id: wayBack.clientId, ...origin };
    await recordEvents(db, [{ type: 'resetRequested', description: 'Sent a link to reset the password', ...about }]);
  });
}

const contextOf = (user: Profile): (string | null)[] => [
  user.email,
  user.username,
  user.name,
  user.given_name,
  user.family_name,
];

/** Ends every session and token. It signs nobody in, so the next login still owes its second factor. */
export async function resetPassword(services: Services, ticket: string, password: string, origin: From): Promise<Link> {
  const { link, user: known } = await readLink({ tx: services.db, vault: services.vault }, ticket, 'reset');
  const hashed = await hashChosenPassword(services, password, { ip: origin.ip, context: contextOf(known) });
  const wording = await Wording.of(services);
  await changeAsUser(services, known.user_id, origin, async (change) => {
    const user = await spendLink(change, ticket);
    if (link.kind === 'reset' && link.provesAddress && (await mayVouch(change, user)))
      await updateUser(change, user.user_id, { email_verified: true });
    await setPassword(change, wording, user, hashed, 'Reset the password by a link');
    await suspendOwnMailbox(change, user);
    await forgivePasswords(change, services.throttle, user);
  });
  return link;
}

/** @param current Not looked at for a user who has no password yet. */
export async function changePassword(services: Services, flow: Flow, current: string, password: string): Promise<void> {
  const { user, client, origin } = flow;
  if (!(await selfService(services)).changePassword)
    throw new Declined('forbidden', 'Only an administrator can change passwords here.');
  await refuseCompanyUser(services.db, user.user_id);
  if (!user.email && !user.username) throw new Declined('forbidden', 'Add an email address first, to sign in with.');
  const hadPassword = await hasPassword(services.db, user.user_id);
  if (user.hasFactor || !hadPassword) requireFresh(flow);
  if (hadPassword) {
    const outcome = await services.signIn.withPassword(client, {
      email: loginName(user),
      password: current,
      ...origin,
    });
    if ('retryAfter' in outcome) throw tooMany('failed attempts', outcome.retryAfter);
    if ('refused' in outcome) throw new Declined('wrong', 'Your current password is wrong.');
  }
  const hashed = await hashChosenPassword(services, password, { ip: origin.ip, context: contextOf(user) });
  const wording = await Wording.of(services);
  await changeOwnAccount(services, flow, (change, owner) =>
    setPassword(change, wording, owner, hashed, 'Changed the password'),
  );
}

async function setPassword(
  change: Change,
  wording: Wording,
  user: Profile,
  hashed: NewPassword,
  description: string,
): Promise<void> {
  await updateUser(change, user.user_id, {}, hashed);
  await notify(change, wording, user, 'Your password was changed');
  change.recordEvent({ type: 'passwordChanged', description, user_id: user.user_id, user_name: loginName(user) });
}
