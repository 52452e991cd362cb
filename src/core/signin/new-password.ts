import { networkOf } from '../../platform/addresses.ts';
import { validate } from '../directory/faults.ts';
import { userSchema } from '../directory/user-schema.ts';
import type { NewPassword } from '../directory/users.ts';
import type { Services } from '../services.ts';
import { tooMany } from './declined.ts';
import type { Passwords } from './passwords.ts';

/** Checks and hashes a password that an administrator sets. */
export async function hashNewPassword(passwords: Passwords, password: string): Promise<NewPassword> {
  validate(userSchema.pick({ password: true }), { password });
  return {
    password_hash: await passwords.withHasher((hasher) => hasher.hash(password), 'administrators'),
    password_from_file: false,
  };
}

/** Judges and hashes a password that users choose for themselves. */
export async function hashChosenPassword(
  { passwords, passwordStrength, throttle, issuer }: Services,
  password: string,
  { ip, context }: { ip: string; context: (string | null | undefined)[] },
): Promise<NewPassword> {
  const network = networkOf(ip);
  const wait = await throttle.takeAll([{ name: `new password ${network}`, size: 200, refill: 3 }]);
  if (wait) throw tooMany('attempts', wait);
  await passwordStrength.check(password, [...context, issuer.hostname]);
  return {
    password_hash: await passwords.withHasher((hasher) => hasher.hash(password), network),
    password_from_file: false,
  };
}
