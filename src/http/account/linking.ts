import type { FastifyReply } from 'fastify';
import { requireFresh } from '../../core/accounts/own-account.ts';
import { upstreamUserId } from '../../core/directory/strategies.ts';
import { labelOf } from '../../core/directory/upstream-schema.ts';
import { getLinkedProfile, type HeldIdentity } from '../../core/directory/user-lookup.ts';
import { type Passage, tellingUser, withDirectoryPassword, withReply } from '../../core/federation/arrival.ts';
import { belongsToCompany } from '../../core/federation/company-users.ts';
import { removableIdentities } from '../../core/federation/identities.ts';
import { linkOwnAccount, requireConfirmed, unlinkOwnAccount } from '../../core/federation/own-links.ts';
import type { UpstreamProfile } from '../../core/federation/profile.ts';
import { startTrip } from '../../core/federation/trips.ts';
import { Declined } from '../../core/signin/declined.ts';
import { MINUTE } from '../../platform/time.ts';
import { directoryFields, typedCredentials, WRONG_DIRECTORY_PASSWORD } from '../directory-form.ts';
import { CANCEL } from '../enrolment-screens.ts';
import { originOf, textField } from '../input.ts';
import { refusalAsDeclined } from '../login/progress.ts';
import type { AccountSection } from '../pages.ts';
import { type Screen, showForm, showNotice } from '../screens.ts';
import type { AccountVisit } from './visit.ts';

/** The time that a user has at the provider. */
const GRACE = 10 * MINUTE;

const idOf = ({ request }: AccountVisit): string => textField(request.query, 'id') ?? '';
const ownerOf = ({ flow }: AccountVisit): string => `link ${flow.id}`;
/** Short enough for an address, which a subject need not be. */
const handleOf = ({ services }: AccountVisit, { connection_id, subject }: HeldIdentity): string =>
  services.vault.hash('identity', `${connection_id} ${subject}`);

export async function linkedSection(visit: AccountVisit): Promise<AccountSection | undefined> {
  const { services, flow } = visit;
  const user = await getLinkedProfile(services.db, flow.user.user_id);
  const mayLink = !(await belongsToCompany(services.db, user.user_id));
  const offered = (mayLink ? await services.catalog.upstreams(flow.client) : []).filter(
    ({ id, show_as_button }) => show_as_button && !user.identities.some(({ connection_id }) => connection_id === id),
  );
  if (offered.length + user.identities.length === 0) return undefined;
  const removable = removableIdentities(user);
  return {
    title: 'Linked accounts',
    empty: 'Link one to sign in with it.',
    rows: user.identities.map((identity) => ({
      label: labelOf(identity.connection),
      value: identity.email ?? undefined,
      link: removable.includes(identity)
        ? { label: 'Unlink', href: visit.url('unlink', handleOf(visit, identity)) }
        : undefined,
    })),
    links: offered.map((upstream) => ({ label: `Link ${labelOf(upstream)}`, href: visit.url('link', upstream.id) })),
  };
}

async function passageOf(visit: AccountVisit, grace = 0): Promise<Passage> {
  const { services, flow, request } = visit;
  const upstream = (await services.catalog.upstreams(flow.client)).find(({ id }) => id === idOf(visit));
  if (!upstream) throw new Declined('invalid', 'That way to sign in is not offered here.');
  requireConfirmed(flow.user);
  requireFresh(flow, grace);
  return { client: flow.client, upstream, origin: originOf(request) };
}

async function finish(visit: AccountVisit, { upstream }: Passage, profile: UpstreamProfile): Promise<FastifyReply> {
  await linkOwnAccount(visit.services, visit.flow, upstream.id, profile);
  return visit.done('linked');
}

const link: Screen<AccountVisit> = {
  async show(visit) {
    const { services, request } = visit;
    const secret = textField(request.query, 'reply');
    const passage = await passageOf(visit, secret ? GRACE : 0);
    const { upstream } = passage;
    if (secret) return finish(visit, passage, await withReply(services, passage, ownerOf(visit), secret));
    return showForm(visit, {
      title: `Link ${labelOf(upstream)}`,
      lead: 'Whoever can sign in to that account will be able to sign in to this one.',
      fields: upstream.strategy === 'ad' ? directoryFields() : [],
      buttons: [{ label: 'Continue' }, CANCEL],
    });
  },

  async submit(visit) {
    const { services, reply } = visit;
    const passage = await passageOf(visit);
    const { upstream } = passage;
    if (upstream.strategy !== 'ad') {
      // Forced, since the account that happens to be signed in there may be somebody else's.
      const departure = { owner: ownerOf(visit), returnTo: visit.url('link', upstream.id), isForced: true };
      return reply.redirect(await tellingUser(services, passage, startTrip(services, upstream, departure)), 303);
    }
    const found = await withDirectoryPassword(services, passage, typedCredentials(visit));
    if ('refused' in found) throw refusalAsDeclined(found, WRONG_DIRECTORY_PASSWORD);
    return finish(visit, passage, found);
  },
};

async function chosenIdentity(visit: AccountVisit): Promise<HeldIdentity> {
  const user = await getLinkedProfile(visit.services.db, visit.flow.user.user_id);
  const identity = removableIdentities(user).find((each) => handleOf(visit, each) === idOf(visit));
  if (!identity) throw new Declined('invalid', 'That account is no longer linked to yours.');
  return identity;
}

const unlink: Screen<AccountVisit> = {
  async show(visit) {
    const { connection, email } = await chosenIdentity(visit);
    requireFresh(visit.flow);
    return showForm(visit, {
      title: `Unlink ${labelOf(connection)}?`,
      lead: 'This signs you out everywhere.',
      account: email ?? undefined,
      buttons: [{ label: 'Unlink' }, CANCEL],
    });
  },
  async submit(visit) {
    const { connection, subject } = await chosenIdentity(visit);
    await unlinkOwnAccount(visit.services, visit.flow, upstreamUserId(connection, subject));
    const again = { label: 'Sign in', href: visit.url('') };
    return showNotice(visit, 'done', 'The account has been unlinked', 'You’ve been signed out everywhere.', [again]);
  },
};

export const LINKING_SCREENS = { link, unlink };
