import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  hkdfSync,
  type KeyObject,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto';

export const KEY_BYTES = 32;
const IV_BYTES = 12;
const TAG_BYTES = 16;
const SALT_BYTES = 16;
const FORMAT = 'v1';

export function parseKey(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

/** Keyed hashes and sealed values under one key. A `purpose` binds each result to its place, so it is no good elsewhere. */
export class Vault {
  // Node takes several times as long over a key that is a Buffer.
  readonly #key: KeyObject;
  readonly #hashKey: KeyObject;

  constructor(key: Buffer) {
    this.#key = createSecretKey(key);
    this.#hashKey = this.#derive('hash');
  }

  /** For secrets that only need to be recognised. Not for passwords, which are guessable. */
  hash(purpose: string, value: string): string {
    return createHmac('sha256', this.#hashKey).update(`${purpose}\0${value}`).digest('base64url');
  }

  matches(purpose: string, value: string, hash: string): boolean {
    const expected = Buffer.from(this.hash(purpose, value));
    const actual = Buffer.from(hash);
    return expected.length === actual.length && timingSafeEqual(expected, actual);
  }

  /** AES-256-GCM. Each value gets its own derived key, since random IVs are safe for only 2^32 values under one. */
  seal(purpose: string, value: unknown): string {
    const salt = randomBytes(SALT_BYTES);
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#derive('seal', salt), iv).setAAD(Buffer.from(purpose));
    const body = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()]);
    return [FORMAT, ...[salt, iv, body, cipher.getAuthTag()].map((part) => part.toString('base64url'))].join('.');
  }

  /** Throws if the value was sealed under another key or purpose, or has been changed. */
  open<Value>(purpose: string, sealed: string): Value {
    const [format, ...parts] = sealed.split('.');
    const [salt, iv, body, tag] = parts.map((part) => Buffer.from(part, 'base64url'));
    if (format !== FORMAT || !salt || !iv || !body || !tag) throw new Error(`A sealed ${purpose} is malformed`);
    const decipher = createDecipheriv('aes-256-gcm', this.#derive('seal', salt), iv, { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(purpose)).setAuthTag(tag);
    return JSON.parse(Buffer.concat([decipher.update(body), decipher.final()]).toString());
  }

  #derive(use: string, salt: Buffer = Buffer.alloc(0)): KeyObject {
    return createSecretKey(Buffer.from(hkdfSync('sha256', this.#key, salt, `keystead ${use}`, KEY_BYTES)));
  }
}
