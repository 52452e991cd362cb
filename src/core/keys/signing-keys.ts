import { hash } from 'node:crypto';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, type JWK } from 'jose';
import type { Database, Queries } from '../../platform/database/connect.ts';
import type { SigningKey as KeyRow } from '../../platform/database/generated/client.ts';
import { exclusively } from '../../platform/database/locks.ts';
import type { Vault } from '../../platform/vault.ts';

const PURPOSE = 'signing key';
export const KEY_ALGORITHMS = ['RS256', 'PS256', 'ES256'] as const;
export type KeyAlgorithm = (typeof KEY_ALGORITHMS)[number];

/**
 * `current` signs. `next` is only published, so that verifiers have it cached before it ever signs. `previous` is
 * published until its tokens have expired, and is then `retired`.
 */
export const KEY_STATES = ['current', 'next', 'previous', 'retired', 'revoked'] as const;
export type KeyState = (typeof KEY_STATES)[number];
export const PUBLISHED: KeyState[] = ['current', 'next', 'previous'];

export type NamedJwk = JWK & { kid: string; alg: string };

export interface SigningKey extends Omit<KeyRow, 'sealed'> {
  state: KeyState;
  jwk: NamedJwk;
}

/** By state, and then by algorithm, so that the first current key is the RS256 one. */
export async function readKeys(
  queries: Queries,
  vault: Vault,
  states: readonly KeyState[] = KEY_STATES,
): Promise<SigningKey[]> {
  const rows = await queries.signingKey.findMany({
    where: { state: { in: [...states] } },
    orderBy: [{ created_at: 'desc' }, { kid: 'asc' }],
  });
  const rank = ({ state, alg }: KeyRow): number =>
    KEY_STATES.indexOf(state as KeyState) * KEY_ALGORITHMS.length + KEY_ALGORITHMS.indexOf(alg as KeyAlgorithm);
  return rows
    .sort((one, other) => rank(one) - rank(other))
    .map(({ sealed, ...row }) => ({
      ...row,
      state: row.state as KeyState,
      jwk: vault.open<NamedJwk>(PURPOSE, sealed),
    }));
}

export function sealKey(vault: Vault, jwk: JWK): string {
  return vault.seal(PURPOSE, jwk);
}

export async function storeKey(
  queries: Queries,
  vault: Vault,
  jwk: NamedJwk,
  state: 'current' | 'next',
  now: Date,
): Promise<void> {
  const times = { created_at: now, current_since: state === 'current' ? now : null };
  await queries.signingKey.create({
    data: { kid: jwk.kid, alg: jwk.alg, state, sealed: sealKey(vault, jwk), ...times },
  });
}

/** Makes the keys of a new database. Replicas that start together end up with the same ones. */
export function makeFirstKeys(db: Database, vault: Vault): Promise<void> {
  return exclusively(db, 'keys', async (tx) => {
    if ((await tx.signingKey.count()) > 0) return;
    const [current, next] = await Promise.all([generateKeys(), generateKeys()]);
    const now = new Date();
    for (const jwk of current) await storeKey(tx, vault, jwk, 'current', now);
    for (const jwk of next) await storeKey(tx, vault, jwk, 'next', now);
  });
}

/** One for each algorithm. */
export function generateKeys(): Promise<NamedJwk[]> {
  return Promise.all(KEY_ALGORITHMS.map(generate));
}

async function generate(alg: string): Promise<NamedJwk> {
  const [pair, { wrapInCertificate }] = await Promise.all([
    generateKeyPair(alg, { extractable: true }),
    import('../../platform/certificates.ts'),
  ]);
  const jwk = await exportJWK(pair.privateKey);
  const certificate = await wrapInCertificate(pair);
  return {
    ...jwk,
    kid: await calculateJwkThumbprint(jwk),
    alg,
    use: 'sig',
    x5c: [certificate.toString('base64')],
    x5t: hash('sha1', certificate, 'base64url'),
  };
}

export function publicPart({ kty, kid, alg, use, n, e, crv, x, y, x5c, x5t }: JWK): JWK {
  return { kty, kid, alg, use, ...(kty === 'RSA' ? { n, e } : { crv, x, y }), x5c, x5t };
}
