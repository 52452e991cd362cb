// What an export with hashes says of how its users sign in.
import type { Queries } from '../../../platform/database/connect.ts';
import type { Vault } from '../../../platform/vault.ts';
import { isUnclaimed } from '../../directory/user-schema.ts';
import { type Factor, type FactorType, openFactor } from '../../factors/factor-store.ts';
import type { ForeignHash } from '../../signin/foreign/hash-schema.ts';
import { isForeign, openForeign } from '../../signin/foreign/stored-hash.ts';
import type { ExportOptions } from './export-fields.ts';
import { entryOf, type FactorEntry } from './formats/mfa-factors.ts';
import type { StoredUser } from './stored-users.ts';

const UNCLAIMED = 'The password of a sign-up whose address is not confirmed is not exported';
const SET_BY_MAIL = 'A password that a link set is not exported while that mailbox is suspended as a second factor';
const PASSKEYS = 'Passkeys are tied to this host, and are not exported';
const RECOVERY_CODES = 'Recovery codes work only under the key of this Keystead, and are not exported';
const NOT_IN_CSV = 'CSV holds no second factors, and an import refuses the rows of users who have one. Export as JSON';

interface Secrets {
  custom_password_hash?: ForeignHash;
  mfa_factors?: FactorEntry[];
  /** So that the import can tell a user who has lost a factor on the way from one who never had any. */
  factors_left_behind?: FactorType[];
}

export function secretFields(format: ExportOptions['format']): (keyof Secrets)[] {
  return ['custom_password_hash', ...(format === 'csv' ? [] : (['mfa_factors'] as const)), 'factors_left_behind'];
}

/** What some users have beside a password. */
export interface Enrolments {
  /** By user, oldest first. */
  factors: ReadonlyMap<string, Factor[]>;
  withRecoveryCodes: ReadonlySet<string>;
}

export async function enrolmentsOf(queries: Queries, vault: Vault, users: StoredUser[]): Promise<Enrolments> {
  const where = { user_id: { in: users.map(({ user_id }) => user_id) } };
  const rows = await queries.factor.findMany({ where, orderBy: [{ created_at: 'asc' }, { id: 'asc' }] });
  const holders = await queries.recoveryCode.groupBy({ where, by: 'user_id' });
  const factors = rows.map((row) => openFactor(vault, row));
  return {
    factors: Map.groupBy(factors, ({ user_id }) => user_id),
    withRecoveryCodes: new Set(holders.map(({ user_id }) => user_id)),
  };
}

function portableHash(vault: Vault, user: StoredUser, notes: string[]): ForeignHash | undefined {
  const { user_id, password_hash } = user;
  if (!password_hash) return undefined;
  // It may be a stranger's, and the next tenant would take it for the owner's.
  if (isUnclaimed(user)) {
    notes.push(UNCLAIMED);
    return undefined;
  }
  if (isForeign(password_hash)) return openForeign(vault, user_id, password_hash);
  return { algorithm: 'argon2', hash: { value: password_hash } };
}

/** What is left behind goes into `notes`. */
export function secretsOf(
  vault: Vault,
  user: StoredUser,
  { factors, withRecoveryCodes }: Enrolments,
  format: ExportOptions['format'],
  notes: string[],
): Secrets {
  const entries: FactorEntry[] = [];
  const left = new Set<FactorType>();
  for (const factor of factors.get(user.user_id) ?? []) {
    if (factor.type === 'passkey' || format === 'csv') left.add(factor.type);
    else entries.push(entryOf(factor));
  }
  for (const type of left) notes.push(type === 'passkey' ? PASSKEYS : NOT_IN_CSV);
  if (withRecoveryCodes.has(user.user_id)) notes.push(RECOVERY_CODES);
  // The suspension does not travel, so the two together would let the one mailbox in.
  const isSetByMail = factors.get(user.user_id)?.some(({ suspended }) => suspended);
  if (isSetByMail) notes.push(SET_BY_MAIL);
  return {
    custom_password_hash: isSetByMail ? undefined : portableHash(vault, user, notes),
    mfa_factors: entries.length > 0 ? entries : undefined,
    factors_left_behind: left.size > 0 ? [...left] : undefined,
  };
}
