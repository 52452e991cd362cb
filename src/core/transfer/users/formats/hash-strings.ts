import { InvalidInput } from '../../../directory/faults.ts';
import type { ForeignHash } from '../../../signin/foreign/hash-schema.ts';
import { phcBytes, phcParameters } from '../../../signin/foreign/slow-hashes.ts';

const unpadded = (base64: string): string => base64.replace(/={1,2}$/, '');

export function pbkdf2Hash(digest: string, iterations: number, salt: string, hash: string): ForeignHash {
  const parameters = `i=${iterations},l=${Buffer.byteLength(hash, 'base64')}`;
  const [saltText, hashText] = [salt, hash].map((part) => unpadded(part).replaceAll('.', '+'));
  return { algorithm: 'pbkdf2', hash: { value: `$pbkdf2-${digest}$${parameters}$${saltText}$${hashText}` } };
}

export function argon2Hash(variant: string, version: number, cost: object, salt: string, hash: string): ForeignHash {
  const parameters = Object.entries(cost).map(([name, value]) => `${name}=${value}`);
  const value = `$argon2${variant}$v=${version}$${parameters.join(',')}$${unpadded(salt)}$${unpadded(hash)}`;
  return { algorithm: 'argon2', hash: { value } };
}

function scryptHash(parameters: string, salt: Buffer, hash: Buffer): ForeignHash {
  const { ln, r, p } = phcParameters(parameters);
  if (!ln || !r || !p) throw new InvalidInput([], 'a scrypt hash needs the parameters ln, r and p');
  return {
    algorithm: 'scrypt',
    hash: { value: hash.toString('base64'), encoding: 'base64' },
    salt: { value: salt.toString('base64'), encoding: 'base64' },
    keylen: hash.length,
    cost: 2 ** ln,
    blockSize: r,
    parallelization: p,
  };
}

/** A hash that names its own algorithm: bcrypt's form, the PHC string format, passlib's, Django's or LDAP's. */
export function readHashString(value: string): ForeignHash | undefined {
  const [, ownName = '', parameters = '', salt = '', hash = ''] =
    /^\$?([\w-]+)\$([^$]*)\$([^$]*)\$(.*)$/s.exec(value) ?? [];
  if (/^\$2[a-z]?\$/.test(value)) return { algorithm: 'bcrypt', hash: { value } };
  if (/^(argon2)?\$argon2/.test(value)) return { algorithm: 'argon2', hash: { value: value.replace(/^argon2/, '') } };
  if (/^\{S?(MD5|SHA\d*)\}/i.test(value)) return { algorithm: 'ldap', hash: { value } };
  if (value.startsWith('$scrypt$')) return scryptHash(parameters, phcBytes(salt), phcBytes(hash));
  if (ownName.startsWith('pbkdf2') && /^\d+$/.test(parameters)) {
    // Django's salt is text, where passlib's is base64.
    const encodedSalt = value.startsWith('$') ? salt : Buffer.from(salt).toString('base64');
    return pbkdf2Hash(ownName.slice('pbkdf2-'.length) || 'sha1', Number(parameters), encodedSalt, hash);
  }
  return value.startsWith('$pbkdf2-') ? { algorithm: 'pbkdf2', hash: { value } } : undefined;
}
