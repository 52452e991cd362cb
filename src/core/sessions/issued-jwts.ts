import { type CryptoKey, createLocalJWKSet, decodeJwt, errors, type JWSHeaderParameters, jwtVerify } from 'jose';
import { z } from 'zod';
import type { Database } from '../../platform/database/connect.ts';
import type { Issuer } from '../../platform/issuer.ts';
import type { Vault } from '../../platform/vault.ts';
import { signingSecret } from '../directory/apis.ts';
import type { Catalog } from '../directory/catalog.ts';
import { KEY_ALGORITHMS, type SigningKeys } from '../keys/signing-keys.ts';

// An ID token has the same signature but no `client_id`, `scope` or `jti`, so it fails here.
const accessClaims = z.looseObject({
  jti: z.string(),
  sub: z.string(),
  aud: z.union([z.string(), z.array(z.string())]),
  iat: z.number(),
  exp: z.number(),
  client_id: z.string(),
  scope: z.string(),
  /** The grant; absent for a machine. */
  gid: z.string().optional(),
  permissions: z.array(z.string()).optional(),
  roles: z.array(z.string()).optional(),
  scp: z.array(z.string()).optional(),
});

export type AccessClaims = z.output<typeof accessClaims>;

/** JWT access tokens that come back to us. They are not stored, so revoking one means remembering its id. */
export class IssuedJwts {
  readonly #keySet;

  constructor(
    private readonly db: Database,
    private readonly issuer: Issuer,
    private readonly vault: Vault,
    private readonly catalog: Catalog,
    keys: SigningKeys,
  ) {
    this.#keySet = createLocalJWKSet({ keys: keys.publicJwks });
  }

  /** The claims of an access token that we signed, that has not expired and that has not itself been revoked. */
  async verify(token: string): Promise<AccessClaims | undefined> {
    const verified = await jwtVerify(token, (header) => this.#keyFor(header, token), {
      issuer: this.issuer.id,
      algorithms: [...KEY_ALGORITHMS, 'HS256'],
    }).catch((error: unknown) => {
      if (!(error instanceof errors.JOSEError)) throw error;
    });
    const claims = accessClaims.safeParse(verified?.payload).data;
    return claims && (await this.db.revokedJwt.count({ where: { jti: claims.jti } })) === 0 ? claims : undefined;
  }

  /** An API knows its own HS256 secret, so that secret vouches for tokens to that API and to no other. */
  async #keyFor(header: JWSHeaderParameters, token: string): Promise<CryptoKey | Uint8Array> {
    if (header.alg !== 'HS256') return this.#keySet(header);
    const [audience, ...others] = [decodeJwt(token).aud].flat();
    const isForOneApi = typeof audience === 'string' && others.every((other) => other === this.issuer.url('/userinfo'));
    const api = isForOneApi ? await this.catalog.api(audience) : undefined;
    const secret = api && signingSecret(this.vault, api);
    if (!secret) throw new errors.JWKSNoMatchingKey();
    return Buffer.from(secret);
  }

  async revoke(jti: string, expires_at: Date): Promise<void> {
    await this.db.revokedJwt.createMany({ data: { jti, expires_at }, skipDuplicates: true });
  }
}
