import { hash } from 'node:crypto';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, type JWK } from 'jose';
import type { Database } from '../../platform/database/connect.ts';
import { exclusively } from '../../platform/database/locks.ts';
import type { Vault } from '../../platform/vault.ts';

const PURPOSE = 'signing key';
export const KEY_ALGORITHMS = ['RS256', 'PS256', 'ES256'] as const;
export type KeyAlgorithm = (typeof KEY_ALGORITHMS)[number];
/** `current` signs. `next` is only published, so that verifiers have it cached before it ever signs. */
const STATES = ['current', 'next'];

type NamedJwk = JWK & { kid: string };

export interface SigningKeys {
  /** The current key of each algorithm comes before its next one. */
  privateJwks: NamedJwk[];
  publicJwks: JWK[];
}

/** Loads the keys, making those that are missing. Replicas that start together end up with the same ones. */
export function loadSigningKeys(db: Database, vault: Vault): Promise<SigningKeys> {
  return exclusively(db, 'keys', async (tx) => {
    const stored = await tx.signingKey.findMany();
    const wanted = KEY_ALGORITHMS.flatMap((alg) => STATES.map((state) => ({ alg, state })));
    const keys = await Promise.all(
      wanted.map(async ({ alg, state }) => {
        const row = stored.find((key) => key.alg === alg && key.state === state);
        return { alg, state, isNew: !row, jwk: row ? vault.open<NamedJwk>(PURPOSE, row.sealed) : await generate(alg) };
      }),
    );
    for (const { alg, state, isNew, jwk } of keys) {
      if (isNew) await tx.signingKey.create({ data: { kid: jwk.kid, alg, state, sealed: vault.seal(PURPOSE, jwk) } });
    }
    const privateJwks = keys.map(({ jwk }) => jwk);
    return { privateJwks, publicJwks: privateJwks.map(publicPart) };
  });
}

export function currentKey({ privateJwks }: SigningKeys, alg: KeyAlgorithm): NamedJwk {
  const key = privateJwks.find((jwk) => jwk.alg === alg);
  if (!key) throw new Error(`There is no ${alg} key`);
  return key;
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

function publicPart({ kty, kid, alg, use, n, e, crv, x, y, x5c, x5t }: JWK): JWK {
  return { kty, kid, alg, use, ...(kty === 'RSA' ? { n, e } : { crv, x, y }), x5c, x5t };
}
