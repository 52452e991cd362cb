import { validate } from '../directory/faults.ts';
import { userSchema } from '../directory/user-schema.ts';
import type { NewPassword } from '../directory/users.ts';
import type { Passwords } from './passwords.ts';

/** Checks and hashes a password that an administrator sets. */
export async function hashNewPassword(passwords: Passwords, password: string): Promise<NewPassword> {
  validate(userSchema.pick({ password: true }), { password });
  return {
    password_hash: await passwords.withHasher((hasher) => hasher.hash(password), 'administrators'),
    password_from_file: false,
  };
}
