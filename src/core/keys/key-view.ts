import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import type { Storage } from '../../platform/storage.ts';
import { KEY_STATES, readKeys } from './signing-keys.ts';

const flag = z.literal(true).optional();
const time = z.iso.datetime().optional();

/** A signing key as the Management API and the commands show one. */
export const keyView = z.strictObject({
  kid: z.string(),
  alg: z.string(),
  state: z.enum(KEY_STATES),
  cert: z.string().describe('The public key, as a certificate in PEM'),
  fingerprint: z.string(),
  thumbprint: z.string(),
  current: flag,
  next: flag,
  previous: flag,
  revoked: flag,
  current_since: time,
  current_until: time,
  published_until: time,
  revoked_at: time,
});

export type KeyView = z.output<typeof keyView>;

export async function viewKeys({ db, vault }: Pick<Storage, 'db' | 'vault'>): Promise<KeyView[]> {
  return (await readKeys(db, vault)).map(({ kid, alg, state, jwk, current_since, current_until, published_until }) => {
    const certificate = new X509Certificate(Buffer.from(jwk.x5c?.[0] ?? '', 'base64'));
    return {
      kid,
      alg,
      state,
      cert: certificate.toString(),
      fingerprint: certificate.fingerprint,
      thumbprint: certificate.fingerprint.replaceAll(':', ''),
      ...(state !== 'retired' && { [state]: true }),
      current_since: current_since?.toISOString(),
      current_until: current_until?.toISOString(),
      published_until: published_until?.toISOString(),
      revoked_at: state === 'revoked' ? published_until?.toISOString() : undefined,
    };
  });
}
