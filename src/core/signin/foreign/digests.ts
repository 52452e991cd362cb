import { createHash, createHmac, pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import { extname } from 'node:path';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import type { IHasher } from 'hash-wasm';
import { InvalidInput } from '../../directory/faults.ts';

export const DIGEST_BYTES = {
  md4: 16,
  md5: 16,
  ripemd160: 20,
  sha1: 20,
  sha224: 28,
  sha256: 32,
  sha384: 48,
  sha512: 64,
  whirlpool: 64,
};

export type Digest = keyof typeof DIGEST_BYTES;

export interface Pbkdf2Input {
  digest: Digest;
  password: Uint8Array;
  salt: Uint8Array;
  iterations: number;
  bytes: number;
}

/** Also takes OpenSSL's other names, such as RSA-SHA256, as Auth0 does. */
export function digestNamed(given: string, path: string[]): Digest {
  const name = given
    .toLowerCase()
    .replace(/^(rsa|ssl3)-|withrsa(encryption)?$/g, '')
    .replace(/^(rmd160|ripemd)$/, 'ripemd160');
  if (Object.hasOwn(DIGEST_BYTES, name)) return name as Digest;
  throw new InvalidInput(path, `the digest must be one of ${Object.keys(DIGEST_BYTES).join(', ')}`);
}

/** Node's OpenSSL has dropped these two. */
export const needsWasm = (digest: Digest): boolean => digest === 'md4' || digest === 'whirlpool';

async function wasmHasher(digest: Digest): Promise<IHasher> {
  const { createMD4, createWhirlpool } = await import('hash-wasm');
  return digest === 'md4' ? createMD4() : createWhirlpool();
}

export async function digestOf(digest: Digest, data: Buffer): Promise<Uint8Array> {
  if (!needsWasm(digest)) return createHash(digest).update(data).digest();
  return (await wasmHasher(digest)).init().update(data).digest('binary');
}

export async function hmacOf(digest: Digest, key: Buffer, data: Buffer): Promise<Uint8Array> {
  if (!needsWasm(digest)) return createHmac(digest, key).update(data).digest();
  const { createHMAC } = await import('hash-wasm');
  return (await createHMAC(wasmHasher(digest), key)).init().update(data).digest('binary');
}

export async function pbkdf2Of(input: Pbkdf2Input): Promise<Uint8Array> {
  const { digest, password, salt, iterations, bytes } = input;
  if (!needsWasm(digest)) return promisify(pbkdf2)(password, salt, iterations, bytes, digest);
  // WebAssembly runs on the thread that calls it, and this many rounds would stall every request.
  const script = new URL(`pbkdf2-worker${extname(import.meta.filename)}`, import.meta.url);
  const [derived] = await once(new Worker(script, { workerData: input, execArgv: [] }), 'message');
  return derived;
}
