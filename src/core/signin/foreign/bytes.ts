import { InvalidInput } from '../../directory/faults.ts';
import type { Encoded, ForeignHash } from './hash-schema.ts';

const SPELLINGS = { hex: /^([\da-f]{2})*$/i, base64: /^[\w+/-]*={0,2}$/, utf8: /^/ };

/** Unlike Buffer.from, which skips what it cannot read. */
export function decode({ value, encoding = 'utf8' }: Encoded, path: string[]): Buffer {
  if (!SPELLINGS[encoding].test(value)) throw new InvalidInput(path, `is not valid ${encoding}`);
  return Buffer.from(value, encoding);
}

/** A hash of a known length. Without a stated encoding, that length tells hex from base64. */
export function decodeHash({ value, encoding }: Encoded, bytes: number): Buffer {
  if (encoding === 'utf8') throw new InvalidInput(['hash', 'encoding'], 'must be hex or base64');
  const hash = decode({ value, encoding: encoding ?? (value.length === 2 * bytes ? 'hex' : 'base64') }, ['hash']);
  if (hash.length !== bytes) throw new InvalidInput(['hash'], `is ${hash.length} bytes long and must be ${bytes}`);
  return hash;
}

/** Puts the salt, if there is one, before or after a password. */
export function salter({ salt }: ForeignHash): (password: Buffer) => Buffer {
  const bytes = salt ? decode(salt, ['salt']) : Buffer.alloc(0);
  return (password) => Buffer.concat(salt?.position === 'suffix' ? [password, bytes] : [bytes, password]);
}
