import { calculateJwkThumbprint, exportJWK, generateKeyPair, type JWK } from 'jose';
import type { Database } from '../../platform/database/connect.ts';
import { exclusively } from '../../platform/database/locks.ts';
import type { Vault } from '../../platform/vault.ts';

const PURPOSE = 'signing key';
const ALGORITHMS = ['RS256'];
/** `current` signs. `next` is only published, so that verifiers have it cached before it ever signs. */
const STATES = ['current', 'next'];

export interface SigningKeys {
  /** The current key of each algorithm comes before its next one. */
  privateJwks: JWK[];
  publicJwks: JWK[];
}

/** Loads the keys, making those that are missing. Replicas that start together end up with the same ones. */
export function loadSigningKeys(db: Database, vault: Vault): Promise<SigningKeys> {
  return exclusively(db, 'keys', async (tx) => {
    const stored = await tx.signingKey.findMany();
    const privateJwks: JWK[] = [];
    for (const alg of ALGORITHMS) {
      for (const state of STATES) {
        const row = stored.find((key) => key.alg === alg && key.state === state);
        const jwk = row ? vault.open<NamedJwk>(PURPOSE, row.sealed) : await generate(alg);
        if (!row) await tx.signingKey.create({ data: { kid: jwk.kid, alg, state, sealed: vault.seal(PURPOSE, jwk) } });
        privateJwks.push(jwk);
      }
    }
    return { privateJwks, publicJwks: privateJwks.map(publicPart) };
  });
}

type NamedJwk = JWK & { kid: string };

async function generate(alg: string): Promise<NamedJwk> {
  const jwk = await exportJWK((await generateKeyPair(alg, { extractable: true })).privateKey);
  return { ...jwk, kid: await calculateJwkThumbprint(jwk), alg, use: 'sig' };
}

function publicPart({ kty, kid, alg, use, n, e, crv, x, y }: JWK): JWK {
  return { kty, kid, alg, use, ...(kty === 'RSA' ? { n, e } : { crv, x, y }) };
}
