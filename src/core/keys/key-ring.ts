import { createLocalJWKSet, type JWK } from 'jose';
import type { Database } from '../../platform/database/connect.ts';
import { isDatabaseOutage } from '../../platform/database/failures.ts';
import type { RevisionCache } from '../../platform/database/revision-cache.ts';
import type { Vault } from '../../platform/vault.ts';
import { KEY_ALGORITHMS, type KeyAlgorithm, type NamedJwk, PUBLISHED, publicPart, readKeys } from './signing-keys.ts';
import { TokenSigner } from './token-signer.ts';

const OUTAGE_PATIENCE_MS = 1000;

/** The keys that are published at one moment. */
export interface KeySet {
  /** The current key of each algorithm comes first, which is what makes oidc-provider sign with it. */
  privateJwks: NamedJwk[];
  publicJwks: JWK[];
  verifier: ReturnType<typeof createLocalJWKSet>;
}

export function currentKey({ privateJwks }: KeySet, alg: KeyAlgorithm): NamedJwk {
  const key = privateJwks.find((jwk) => jwk.alg === alg);
  if (!key) throw new Error(`There is no ${alg} key`);
  return key;
}

/** Follows the keys in the database. It gives out the very same object for as long as they stay the same. */
export class KeyRing {
  readonly signer = new TokenSigner();
  #last: KeySet | undefined;

  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly cache: RevisionCache,
  ) {}

  current(): Promise<KeySet> {
    return this.cache.get('signing keys', async () => {
      const keys = await readKeys(this.db, this.vault, PUBLISHED);
      const privateJwks = KEY_ALGORITHMS.flatMap((wanted) =>
        keys.filter(({ alg }) => alg === wanted).map(({ jwk }) => jwk),
      );
      const kids = (jwks: NamedJwk[]): string => jwks.map(({ kid }) => kid).join();
      if (!this.#last || kids(this.#last.privateJwks) !== kids(privateJwks)) {
        const publicJwks = privateJwks.map(publicPart);
        this.#last = { privateJwks, publicJwks, verifier: createLocalJWKSet({ keys: publicJwks }) };
      }
      return this.#last;
    });
  }

  /** For the JWKS alone: APIs must be able to verify tokens while the database is down. */
  async currentOrLast(): Promise<KeySet> {
    const last = this.#last;
    if (!last) return this.current();
    const waited = Promise.withResolvers<KeySet>();
    const timer = setTimeout(waited.resolve, OUTAGE_PATIENCE_MS, last);
    try {
      return await Promise.race([this.current(), waited.promise]);
    } catch (error) {
      if (isDatabaseOutage(error)) return last;
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
