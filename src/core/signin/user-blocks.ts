import type { Change } from '../directory/change.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';
import { codeSubject } from './code-attempts.ts';
import { ACCOUNT_BUCKET } from './password-factor.ts';
import type { Throttle } from './throttle.ts';

type Names = Pick<Profile, 'email' | 'username' | 'user_id'>;

/** Attempts at a directory's password are counted by the user's id. */
const namesOf = ({ email, username, user_id }: Names): string[] =>
  [email, username, user_id].filter((name) => name !== null);

/** Where a user has run out of password attempts. This has nothing to do with `blocked`, which an administrator sets. */
export async function findUserBlocks(throttle: Throttle, user: Names): Promise<{ identifier: string; ip: string }[]> {
  const blocks = namesOf(user).map(async (identifier) =>
    (await throttle.blockedNetworks(identifier, ACCOUNT_BUCKET)).map((ip) => ({ identifier, ip })),
  );
  return (await Promise.all(blocks)).flat();
}

export async function forgivePasswords(change: Change, throttle: Throttle, user: Names): Promise<void> {
  for (const name of namesOf(user)) await throttle.forgive(change.tx, name);
}

/** Gives back the attempts at passwords and at codes. */
export async function clearUserBlocks(change: Change, throttle: Throttle, user: Profile): Promise<void> {
  await forgivePasswords(change, throttle, user);
  await throttle.forgive(change.tx, codeSubject({ userId: user.user_id }));
  for (const address of [user.email, user.phone_number]) {
    if (address) await throttle.forgive(change.tx, codeSubject({ address }));
  }
  const user_name = loginName(user);
  change.recordAction(`Cleared the failed attempts of the user ${user_name}`, { user_id: user.user_id, user_name });
}
