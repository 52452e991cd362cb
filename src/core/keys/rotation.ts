import type { Queries } from '../../platform/database/connect.ts';
import { addSeconds, DAY, MINUTE } from '../../platform/time.ts';
import { MAX_TOKEN_LIFETIME } from '../directory/api-schema.ts';
import type { Actor, Change } from '../directory/change.ts';
import { Conflict, NotFound } from '../directory/faults.ts';
import { findTenantSettings } from '../directory/tenant-settings.ts';
import type { Services } from '../services.ts';
import {
  generateKeys,
  type NamedJwk,
  PUBLISHED,
  publicPart,
  readKeys,
  type SigningKey,
  sealKey,
  storeKey,
} from './signing-keys.ts';

/** How long a key is published before it may sign. The JWKS may be cached for five minutes, and jose keeps it for ten. */
const NOTICE = 10 * MINUTE;

type Dependencies = Pick<Services, 'db' | 'vault' | 'directory'>;

/** The next keys start to sign, the current ones stay published, and new next ones are made. */
export async function rotateKeys({ directory }: Dependencies, actor: Actor, { force = false } = {}): Promise<void> {
  const fresh = await generateKeys();
  await directory.change(actor, async (change) => {
    const readyAt = await whenNextIsKnown(change.tx);
    if (!force && readyAt > new Date()) {
      throw new Conflict(
        [],
        `The next key is so new that APIs may not have fetched it. Rotate after ${readyAt.toISOString()}, or force it.`,
      );
    }
    await rotate(change, fresh);
  });
}

async function rotate(change: Change, fresh: NamedJwk[]): Promise<void> {
  const { tx } = change;
  const now = new Date();
  const published_until = addSeconds((await longestTokenLifetime(tx)) + DAY);
  await tx.signingKey.updateMany({
    where: { state: 'current' },
    data: { state: 'previous', current_until: now, published_until },
  });
  const promoted = await tx.signingKey.updateManyAndReturn({
    where: { state: 'next' },
    data: { state: 'current', current_since: now },
  });
  for (const jwk of fresh) await storeKey(tx, change.vault, jwk, 'next', now);
  change.recordAction('Rotated the signing keys', {}, { current: promoted.map(({ kid }) => kid) });
}

/** Whoever has fetched a current key also has a next one that was published together with it. */
async function whenNextIsKnown(queries: Queries): Promise<Date> {
  const keys = await queries.signingKey.findMany({ where: { state: { in: ['current', 'next'] } } });
  const late = keys.filter(
    ({ alg, state, created_at }) =>
      state === 'next' && keys.some((key) => key.alg === alg && key.created_at < created_at),
  );
  return new Date(Math.max(0, ...late.map(({ created_at }) => addSeconds(NOTICE, created_at).getTime())));
}

/** What an API may set, since one may have had a longer lifetime yesterday; or a client's longer one for ID tokens. */
async function longestTokenLifetime(queries: Queries): Promise<number> {
  const [clients] = await queries.$queryRaw<{ longest: number | null }[]>`
    SELECT max((jwt_configuration ->> 'lifetime_in_seconds')::int) AS longest FROM clients`;
  return Math.max(MAX_TOKEN_LIFETIME, clients?.longest ?? 0);
}

/**
 * Takes a key, or all keys, out of the JWKS at once, which voids whatever they signed.
 * @param force Needed for a key that is signing. The next one takes its place.
 */
export async function revokeKeys(
  { directory }: Dependencies,
  actor: Actor,
  which: { kid: string } | 'all',
  { force = false } = {},
): Promise<void> {
  const [spare, secondSpare] = await Promise.all([generateKeys(), which === 'all' ? generateKeys() : []]);
  await directory.change(actor, async (change) => {
    const { tx, vault } = change;
    const keys = (await readKeys(tx, vault)).filter((key) => which === 'all' || key.kid === which.kid);
    if (which !== 'all' && keys.length === 0) throw new NotFound('signing key', which.kid);
    if (!force && keys.some(({ state }) => state === 'current'))
      throw new Conflict([], 'That would void the tokens that are in use now. Rotate first, or force it.');

    const published = keys.filter(({ state }) => PUBLISHED.includes(state));
    if (published.length === 0) return;
    const now = new Date();
    for (const key of published) await withdraw(change, key, 'revoked');
    for (const jwk of [...spare, ...secondSpare]) {
      const has = async (state: string): Promise<boolean> =>
        (await tx.signingKey.count({ where: { alg: jwk.alg, state } })) > 0;
      if (!(await has('current')))
        await tx.signingKey.updateMany({
          where: { alg: jwk.alg, state: 'next' },
          data: { state: 'current', current_since: now },
        });
      if (!(await has('next'))) await storeKey(tx, vault, jwk, (await has('current')) ? 'next' : 'current', now);
    }
    const kids = published.map(({ kid }) => kid);
    change.recordAction(
      which === 'all' ? 'Revoked every signing key' : `Revoked the signing key ${which.kid}`,
      {},
      { kids },
    );
  });
}

/** The private part is erased. The rest stays, so that a token can still be told what became of its key. */
async function withdraw(
  { tx, vault }: Change,
  { kid, jwk, state: before }: SigningKey,
  state: 'retired' | 'revoked',
): Promise<void> {
  const now = new Date();
  const data = {
    state,
    sealed: sealKey(vault, publicPart(jwk)),
    published_until: now,
    ...(before === 'current' && { current_until: now }),
  };
  await tx.signingKey.update({ where: { kid }, data });
}

async function isRotationDue(queries: Queries): Promise<boolean> {
  const { signing_key_rotation_days: days } = await findTenantSettings(queries);
  const where = { state: 'current', current_since: { lte: addSeconds(-days * DAY) } };
  return days > 0 && (await queries.signingKey.count({ where })) > 0 && (await whenNextIsKnown(queries)) <= new Date();
}

/** Rotates on schedule and retires old keys. Each is asked again under the lock, so that only one replica does it. */
export async function tendKeys({ db, vault, directory }: Dependencies): Promise<void> {
  const actor = { name: 'schedule' };
  if (await isRotationDue(db)) {
    const fresh = await generateKeys();
    await directory.change(actor, async (change) => {
      if (await isRotationDue(change.tx)) await rotate(change, fresh);
    });
  }

  const outlived = async (queries: Queries): Promise<SigningKey[]> =>
    (await readKeys(queries, vault, ['previous'])).filter(
      ({ published_until }) => Number(published_until) <= Date.now(),
    );
  if ((await outlived(db)).length === 0) return;
  await directory.change(actor, async (change) => {
    for (const key of await outlived(change.tx)) {
      await withdraw(change, key, 'retired');
      change.recordAction(`Retired the signing key ${key.kid}`);
    }
  });
}
