import { timingSafeEqual } from 'node:crypto';
import { InvalidInput } from '../../directory/faults.ts';
import { decode, decodeHash, salter } from './bytes.ts';
import { DIGEST_BYTES, digestNamed, digestOf, hmacOf } from './digests.ts';
import type { Check, ForeignHash } from './hash-schema.ts';

export function digestCheck(foreign: ForeignHash): Check {
  const digest = digestNamed(foreign.algorithm, ['algorithm']);
  const expected = decodeHash(foreign.hash, DIGEST_BYTES[digest]);
  const salted = salter(foreign);
  return async (password) => timingSafeEqual(expected, await digestOf(digest, salted(password)));
}

export function hmacCheck(foreign: ForeignHash): Check {
  const { hash } = foreign;
  const digest = digestNamed(hash.digest ?? '', ['hash', 'digest']);
  if (!hash.key) throw new InvalidInput(['hash', 'key'], 'is required for hmac');
  const key = decode(hash.key, ['hash', 'key']);
  const expected = decodeHash(hash, DIGEST_BYTES[digest]);
  const salted = salter(foreign);
  return async (password) => timingSafeEqual(expected, await hmacOf(digest, key, salted(password)));
}

/** RFC 2307 section 5.3. In the salted schemes, the salt follows both the password and the digest. */
export function ldapCheck({ hash }: ForeignHash): Check {
  const [, isSalted, scheme, value = ''] = /^\{(S?)(MD5|SHA(?:224|256|384|512)?)\}(.+)$/i.exec(hash.value) ?? [];
  if (!scheme) throw new InvalidInput(['hash'], 'must have the scheme MD5, SMD5, SHA, SSHA, or SHA256 and the like');
  const digest = digestNamed(scheme.replace(/^sha$/i, 'sha1'), ['hash']);
  const bytes = decode({ value, encoding: 'base64' }, ['hash']);
  const [expected, salt] = [bytes.subarray(0, DIGEST_BYTES[digest]), bytes.subarray(DIGEST_BYTES[digest])];
  if (expected.length < DIGEST_BYTES[digest] || salt.length > 0 !== Boolean(isSalted))
    throw new InvalidInput(['hash'], 'has the wrong length for its scheme');
  return async (password) => timingSafeEqual(expected, await digestOf(digest, Buffer.concat([password, salt])));
}
