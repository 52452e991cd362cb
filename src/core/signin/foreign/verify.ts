import { InvalidInput } from '../../directory/faults.ts';
import { digestCheck, hmacCheck, ldapCheck } from './fast-hashes.ts';
import type { Check, ForeignHash } from './hash-schema.ts';
import { argon2Check, bcryptCheck, bcryptRoom, pbkdf2Check, scryptCheck } from './slow-hashes.ts';

const CHECKS: Record<ForeignHash['algorithm'], (foreign: ForeignHash) => Check> = {
  argon2: argon2Check,
  bcrypt: bcryptCheck,
  hmac: hmacCheck,
  ldap: ldapCheck,
  md4: digestCheck,
  md5: digestCheck,
  pbkdf2: pbkdf2Check,
  scrypt: scryptCheck,
  sha1: digestCheck,
  sha256: digestCheck,
  sha512: digestCheck,
};

const SALT_IS_INSIDE = ['argon2', 'ldap', 'pbkdf2'];

/**
 * Throws `InvalidInput`, which never quotes the hash, if it is malformed or too costly. An import calls this too, so
 * what it lets in is exactly what a login can check.
 */
export function checkFor(foreign: ForeignHash): Check {
  if (foreign.salt?.value && SALT_IS_INSIDE.includes(foreign.algorithm))
    throw new InvalidInput(['salt'], `must be left out, since a hash of ${foreign.algorithm} holds its own`);
  return CHECKS[foreign.algorithm](foreign);
}

/** Other systems hashed the password as it was typed. Another Keystead composed its accents first. */
export async function matchesForeign(foreign: ForeignHash, password: string): Promise<boolean> {
  const check = checkFor(foreign);
  for (const spelling of new Set([password, password.normalize('NFC')])) {
    if (await check(Buffer.from(spelling, foreign.password?.encoding ?? 'utf8'))) return true;
  }
  return false;
}

/** False if the hash ignores part of this password, which may then match with a slip in it. */
export function readsWhole(foreign: ForeignHash, password: string): boolean {
  const encoding = foreign.password?.encoding ?? 'utf8';
  const losesLetters = ['ascii', 'latin1', 'binary'].includes(encoding) && /[\u0100-\uFFFF]/.test(password);
  return (
    !losesLetters && (foreign.algorithm !== 'bcrypt' || Buffer.byteLength(password, encoding) < bcryptRoom(foreign))
  );
}
