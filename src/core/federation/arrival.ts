// From an account that a provider has vouched for, into the sign-in pipeline.

import { networkOf } from '../../platform/addresses.ts';
import { changeAsUser } from '../accounts/own-account.ts';
import type { Origin } from '../audit/audit.ts';
import type { Change } from '../directory/change.ts';
import type { Client } from '../directory/client-schema.ts';
import { upstreamUserId } from '../directory/strategies.ts';
import { getUpstream } from '../directory/upstream-lookup.ts';
import { labelOf, type Upstream } from '../directory/upstream-schema.ts';
import { getProfile } from '../directory/user-lookup.ts';
import type { Profile } from '../directory/user-schema.ts';
import { createUser } from '../directory/users.ts';
import type { Services } from '../services.ts';
import { Declined, tooMany } from '../signin/declined.ts';
import type { PasswordAttempt } from '../signin/password-factor.ts';
import type { Refusal, SignInOutcome } from '../signin/pipeline.ts';
import { checkDirectoryPassword } from './directory-password.ts';
import { UpstreamFailure } from './failure.ts';
import { findOwner } from './identities.ts';
import type { UpstreamProfile } from './profile.ts';
import { planSync, syncUser } from './sync.ts';
import { finishTrip } from './trips.ts';

/** One login at one connection. */
export interface Passage {
  client: Client;
  upstream: Upstream;
  origin: Origin & { ip: string };
}

function logFailure({ events }: Services, { client, upstream, origin }: Passage, why: string): void {
  const description = `The connection ${upstream.name} failed: ${why}`;
  const about = { client_id: client.client_id, client_name: client.name, ...origin };
  events.add({ type: 'failedLogin', description, ...about, details: { connection: upstream.name } });
}

/** Puts the exact cause of a failure in the log, and tells the user what they can do. */
export function tellingUser<Result>(services: Services, passage: Passage, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    if (!(error instanceof UpstreamFailure)) throw error;
    logFailure(services, passage, error.message);
    const label = labelOf(passage.upstream);
    if (error.kind === 'cancelled')
      throw new Declined('forbidden', `Signing in with ${label} was cancelled or denied.`);
    if (error.kind === 'unreachable') throw new Declined('unavailable', `${label} cannot be reached just now.`);
    throw new Declined(
      'invalid',
      `Signing in with ${label} did not work. If it happens again, tell your administrator.`,
    );
  });
}

/** Reads the reply that a browser has come back with. A bad one can cost seconds, so those are counted. */
export async function withReply(
  services: Services,
  passage: Passage,
  owner: string,
  secret: string,
): Promise<UpstreamProfile> {
  const { throttle } = services;
  const bucket = { name: `upstream replies ${networkOf(passage.origin.ip)}`, size: 50, refill: 12 };
  const wait = await throttle.takeAll([bucket]);
  if (wait) throw tooMany('failed attempts', wait);
  const { profile } = await tellingUser(services, passage, finishTrip(services, passage.upstream, owner, secret));
  await throttle.giveBack(bucket);
  return profile;
}

export async function withDirectoryPassword(
  services: Services,
  passage: Passage,
  typed: Pick<PasswordAttempt, 'email' | 'password'>,
): Promise<UpstreamProfile | Refusal> {
  const attempt = { ...typed, ...passage.origin };
  const checked = await tellingUser(services, passage, checkDirectoryPassword(services, passage.upstream, attempt));
  return checked.result === 'right'
    ? checked.profile
    : services.signIn.refusePassword(passage.client, attempt, checked);
}

/** Signs in the account's owner, or else a new user. An address never decides who that is. */
export async function signInAs(services: Services, passage: Passage, profile: UpstreamProfile): Promise<SignInOutcome> {
  const { db, signIn } = services;
  const { client, upstream, origin } = passage;
  const user = (await unchangedOwner(services, upstream, profile)) ?? (await settle(services, passage, profile));
  // The count was read before this, so an unlinking either shows here or has made the count outdated.
  if ((await findOwner(db, upstream, profile.subject))?.user_id !== user.user_id)
    return { refused: 'wrong_credentials' };
  const { id, name, strategy } = upstream;
  const methods = [strategy === 'ad' ? 'pwd' : 'fed'];
  return signIn.withProof(
    client,
    { userId: user.user_id, signOuts: user.sign_outs, methods, connection: { id, name }, subject: profile.subject },
    origin,
  );
}

/** Most logins change nothing, and so need not wait their turn at the directory. */
async function unchangedOwner(
  { db }: Services,
  upstream: Upstream,
  profile: UpstreamProfile,
): Promise<Profile | undefined> {
  const owner = await findOwner(db, upstream, profile.subject);
  return owner && !(await planSync(db, upstream, owner.user_id, profile)) ? getProfile(db, owner.user_id) : undefined;
}

function settle(services: Services, passage: Passage, profile: UpstreamProfile): Promise<Profile> {
  return changeAsUser(services, `the connection ${passage.upstream.name}`, passage.origin, async (change) => {
    const upstream = await getUpstream(change.tx, change.vault, passage.upstream.id);
    const owner = await findOwner(change.tx, upstream, profile.subject);
    if (!owner && upstream.options.disable_signup) {
      logFailure(
        services,
        passage,
        `${upstreamUserId(upstream, profile.subject)} is no user, and disable_signup is on`,
      );
      throw new Declined(
        'forbidden',
        `That ${labelOf(upstream)} account has no access here. Contact your administrator.`,
      );
    }
    const user_id = owner?.user_id ?? (await signUp(change, passage, profile));
    await syncUser(change, upstream, user_id, profile);
    return getProfile(change.tx, user_id);
  });
}

async function signUp(change: Change, { client, upstream }: Passage, profile: UpstreamProfile): Promise<string> {
  const names = upstream.options.set_user_root_attributes === 'never_on_login' ? {} : profile.names;
  const user_id = await createUser(change, { user_id: upstreamUserId(upstream, profile.subject), ...names });
  const about = { client_id: client.client_id, client_name: client.name, user_id, user_name: profile.email };
  change.recordEvent({ type: 'signUp', description: `Signed up with the connection ${upstream.name}`, ...about });
  return user_id;
}
