import { type ScryptOptions, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import argon2 from 'argon2';
import { InvalidInput } from '../../directory/faults.ts';
import { decode, decodeHash, salter } from './bytes.ts';
import { DIGEST_BYTES, digestNamed, needsWasm, pbkdf2Of } from './digests.ts';
import type { Check, ForeignHash } from './hash-schema.ts';

// Anybody who knows an address can make the server pay its hash's cost, so each is held to a few seconds of one core.
const MAX_BCRYPT_COST = 15;
const MAX_MEMORY_KIB = 256 * 1024;
/** Memory times passes. */
const MAX_WORK_KIB = 4 * MAX_MEMORY_KIB;
const MAX_LANES = 16;
/** Iterations times blocks of output. Keycloak's default for SHA-1 comes to 5,200,000. */
const MAX_PBKDF2_ROUNDS = 6_000_000;
const MAX_PBKDF2_ROUNDS_IN_WASM = 1_000_000;
/** A shorter hash would let in wrong passwords. */
const MIN_HASH_BYTES = 16;
const MIN_BCRYPT_ROOM = 8;
const MAX_HASH_BYTES = 512;

function requireWithin(what: string, value: number, min: number, max: number): void {
  if (!(value >= min && value <= max)) throw new InvalidInput([], `${what} is ${value} and must be ${min} to ${max}`);
}

function requireHashLength(bytes: number): void {
  requireWithin("the hash's length in bytes", bytes, MIN_HASH_BYTES, MAX_HASH_BYTES);
}

/** The PHC string format's `a=1,b=2`. */
export function phcParameters(text: string): Record<string, number | undefined> {
  return Object.fromEntries([...text.matchAll(/(\w+)=(\d+)/g)].map(([, name, value]) => [name, Number(value)]));
}

/** Python's passlib writes a dot for a plus. */
export function phcBytes(text: string): Buffer {
  return decode({ value: text.replaceAll('.', '+'), encoding: 'base64' }, ['hash']);
}

/** How many bytes of a password count: bcrypt reads 72, and a salt that comes first uses some of them. */
export function bcryptRoom({ salt }: ForeignHash): number {
  return 72 - (salt && salt.position !== 'suffix' ? decode(salt, ['salt']).length : 0);
}

export function bcryptCheck(foreign: ForeignHash): Check {
  const [, cost, rest] = /^\$2[aby]\$(\d\d)\$([./A-Za-z\d]{53})$/.exec(foreign.hash.value) ?? [];
  if (!cost) throw new InvalidInput([], 'a bcrypt hash starts with $2a$, $2b$ or $2y$ and is 60 characters long');
  requireWithin("bcrypt's cost", Number(cost), 4, MAX_BCRYPT_COST);
  if (bcryptRoom(foreign) < MIN_BCRYPT_ROOM)
    throw new InvalidInput(['salt'], 'is so long that bcrypt would ignore most of the password, and let in wrong ones');
  const salted = salter(foreign);
  // The three prefixes name one algorithm, and the library does not know $2y$.
  return async (password) => (await import('bcrypt')).compare(salted(password), `$2b$${cost}$${rest}`);
}

const ARGON2 = /^\$argon2(id|i|d)(?:\$v=(16|19))?\$((?:[mtp]=\d{1,10},?){3})\$([^$]+)\$([^$]+)$/;

export function argon2Check({ hash }: ForeignHash): Check {
  const [, variant, version = '16', parameters = '', ...parts] = ARGON2.exec(hash.value) ?? [];
  const [salt, expected] = parts.map(phcBytes);
  if (!salt || !expected)
    throw new InvalidInput([], 'an argon2 hash has the form $argon2id$v=19$m=…,t=…,p=…$salt$hash');
  const { m = 0, t = 0, p = 0 } = phcParameters(parameters);
  requireWithin("argon2's parallelism", p, 1, MAX_LANES);
  requireWithin("argon2's memory in KiB", m, 8 * p, MAX_MEMORY_KIB);
  requireWithin("argon2's number of passes", t, 1, Math.min(100, Math.floor(MAX_WORK_KIB / m)));
  requireWithin("the salt's length in bytes", salt.length, 8, MAX_HASH_BYTES);
  requireHashLength(expected.length);
  const type = variant === 'id' ? argon2.argon2id : variant === 'i' ? argon2.argon2i : argon2.argon2d;
  const cost = { memoryCost: m, timeCost: t, parallelism: p };
  const options = { type, version: Number(version), ...cost, salt, hashLength: expected.length, raw: true } as const;
  return async (password) => timingSafeEqual(expected, await argon2.hash(password, options));
}

const PBKDF2 = /^\$pbkdf2-([\w-]+)(?:\$((?:[il]=\d{1,10},?){0,2}))?\$([^$]*)\$([^$]+)$/;

export function pbkdf2Check({ hash }: ForeignHash): Check {
  const [, name = '', parameters = '', ...parts] = PBKDF2.exec(hash.value) ?? [];
  const [salt, expected] = parts.map(phcBytes);
  if (!salt || !expected) throw new InvalidInput([], 'a pbkdf2 hash has the form $pbkdf2-sha256$i=…,l=…$salt$hash');
  const digest = digestNamed(name, []);
  const { i: iterations = 100_000, l: bytes = expected.length } = phcParameters(parameters);
  if (bytes !== expected.length)
    throw new InvalidInput([], `the hash is ${expected.length} bytes long, not l=${bytes}`);
  requireHashLength(bytes);
  const rounds = needsWasm(digest) ? MAX_PBKDF2_ROUNDS_IN_WASM : MAX_PBKDF2_ROUNDS;
  const blocks = Math.ceil(bytes / DIGEST_BYTES[digest]);
  requireWithin("pbkdf2's number of iterations", iterations, 1, Math.floor(rounds / blocks));
  return async (password) => timingSafeEqual(expected, await pbkdf2Of({ digest, password, salt, iterations, bytes }));
}

export function scryptCheck(foreign: ForeignHash): Check {
  const { keylen, cost = 16_384, blockSize = 8, parallelization = 1 } = foreign;
  if (!keylen) throw new InvalidInput(['keylen'], 'is required for scrypt');
  requireHashLength(keylen);
  requireWithin("scrypt's block size", blockSize, 1, 64);
  // RFC 7914 section 2 gives the second bound.
  const maxCost = Math.min(Math.floor((MAX_MEMORY_KIB * 8) / blockSize), 2 ** (16 * blockSize - 1));
  requireWithin("scrypt's cost", cost, 2, maxCost);
  if (!Number.isInteger(Math.log2(cost))) throw new InvalidInput(['cost'], 'must be a power of two');
  const maxLanes = Math.min(MAX_LANES, Math.floor((MAX_WORK_KIB * 8) / (cost * blockSize)));
  requireWithin("scrypt's parallelization", parallelization, 1, maxLanes);

  const expected = decodeHash(foreign.hash, keylen);
  const salt = decode(foreign.salt ?? { value: '' }, ['salt']);
  const options = { cost, blockSize, parallelization, maxmem: 2 * MAX_MEMORY_KIB * 1024 };
  const derive = promisify<Buffer, Buffer, number, ScryptOptions, Buffer>(scrypt);
  return async (password) => timingSafeEqual(expected, await derive(password, salt, keylen, options));
}
