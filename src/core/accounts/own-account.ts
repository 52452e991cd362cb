import { MINUTE } from '../../platform/time.ts';
import type { Origin } from '../audit/audit.ts';
import type { Change } from '../directory/change.ts';
import { describeFault, InvalidInput } from '../directory/faults.ts';
import { findUser } from '../directory/user-lookup.ts';
import type { Profile, User } from '../directory/user-schema.ts';
import type { Services } from '../services.ts';
import { isFresh, type Login } from '../signin/authentication.ts';
import { Declined, tooMany } from '../signin/declined.ts';

/** A change that somebody makes through a page or the Authentication API. Its faults are told in a user's terms. */
export function changeAsUser<Result>(
  { directory }: Services,
  name: string,
  origin: Origin,
  work: (change: Change) => Promise<Result>,
): Promise<Result> {
  return directory.change({ name, ip: origin.ip, user_agent: origin.user_agent }, work).catch((error: unknown) => {
    throw error instanceof InvalidInput ? new Declined('invalid', describeFault(error)) : error;
  });
}

/** A user's change to their own account, unless they have been signed out or blocked since `known` was read. */
export async function changeOwnAccount<Result>(
  services: Services,
  { user: known, origin }: { user: Profile; origin: Origin },
  work: (change: Change, user: User) => Promise<Result>,
): Promise<Result> {
  // Changes take turns, so a flood of one user's would hold up an administrator's.
  const wait = await services.throttle.takeAll([{ name: `changes by ${known.user_id}`, size: 30, refill: MINUTE }]);
  if (wait) throw tooMany('changes', wait);
  return changeAsUser(services, known.user_id, origin, async (change) => {
    const user = await findUser(change.tx, known.user_id);
    if (!user || user.blocked || user.sign_outs !== known.sign_outs)
      throw new Declined('stale', 'You have been signed out. Sign in again.');
    return work(change, user);
  });
}

export function requireFresh(login: Login, grace = 0): void {
  if (isFresh(login, grace)) return;
  throw new Declined(
    'stale',
    login.user.hasFactor ? 'This needs a recent second factor.' : 'This needs a recent sign-in.',
  );
}
