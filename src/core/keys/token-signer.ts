// For the direct road to a machine token. jose goes through WebCrypto, which costs more than an ES256 signature itself.
import { constants, createHmac, createPrivateKey, type KeyObject, sign } from 'node:crypto';
import { promisify } from 'node:util';
import type { NamedJwk } from './signing-keys.ts';

const signInPool = promisify(sign);
const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

/** Writes JWTs in the compact form of RFC 7515, with the algorithms of RFC 7518 section 3. */
export class TokenSigner {
  readonly #parsed = new WeakMap<NamedJwk, KeyObject>();

  /** @param key A private key, or the shared secret for HS256. */
  async sign(key: NamedJwk | string, typ: string, claims: object): Promise<string> {
    const header = typeof key === 'string' ? { alg: 'HS256', typ } : { alg: key.alg, typ, kid: key.kid };
    const signed = `${encode(header)}.${encode(claims)}`;
    return `${signed}.${(await this.#signature(key, Buffer.from(signed))).toString('base64url')}`;
  }

  #signature(jwk: NamedJwk | string, data: Buffer): Buffer | Promise<Buffer> {
    if (typeof jwk === 'string') return createHmac('sha256', jwk).update(data).digest();
    const key = this.#parsed.get(jwk) ?? createPrivateKey({ key: jwk, format: 'jwk' });
    this.#parsed.set(jwk, key);
    if (jwk.alg === 'ES256') return signInPool('sha256', data, { key, dsaEncoding: 'ieee-p1363' });
    const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
    return signInPool('sha256', data, jwk.alg === 'PS256' ? { key, ...pss } : key);
  }
}
