// The owner of an address meets an account that was made under it, perhaps by somebody else.
import type { Change } from '../directory/change.ts';
import { hasPassword } from '../directory/user-lookup.ts';
import { isUnclaimed, type Profile, type ProfileChanges } from '../directory/user-schema.ts';
import { claimAccount, dropPassword, updateUser } from '../directory/users.ts';
import { notify } from '../messages/notices.ts';
import type { Wording } from '../messages/wording.ts';

const SIGN_UP_FIELDS = ['name', 'given_name', 'family_name', 'nickname', 'picture', 'phone_number'] as const;

/** An unclaimed account that nobody has ever signed in to holds nothing that anybody would miss. */
export const isUnused = (user: Profile): boolean => isUnclaimed(user) && user.logins_count === 0;

/** The changes that put a later sign-up's profile in place of an earlier one's. */
export function inPlaceOf(earlier: Profile, profile: ProfileChanges): ProfileChanges {
  if (!isUnused(earlier)) return profile;
  const fields = SIGN_UP_FIELDS.map((name) => [name, profile[name] ?? null]);
  const dropped = Object.keys(earlier.user_metadata as object).map((key) => [key, null]);
  const user_metadata = { ...Object.fromEntries(dropped), ...profile.user_metadata };
  return { ...profile, ...Object.fromEntries(fields), user_metadata };
}

/**
 * Marks an address as verified for one who has its mailbox, and shuts out whoever knew only the password.
 * An account with a second factor is left as it is: its maker would still get in, by then under a verified address.
 */
export async function vouchForAddress(change: Change, wording: Wording, user: Profile): Promise<void> {
  const { user_id } = user;
  if (!(await mayVouch(change, user))) return;
  if (!(await claimAccount(change, user)) && (await hasPassword(change.tx, user_id))) {
    await dropPassword(change, user);
    await notify(change, wording, { ...user, email_verified: true }, 'Your old password was removed');
  }
  await updateUser(change, user_id, { email_verified: true });
}

export async function mayVouch({ tx }: Change, { user_id, email_verified }: Profile): Promise<boolean> {
  return !email_verified && (await tx.factor.count({ where: { user_id } })) === 0;
}
