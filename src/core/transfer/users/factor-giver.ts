import { EVENT_TYPES } from '../../audit/event-types.ts';
import type { Change } from '../../directory/change.ts';
import { InvalidInput } from '../../directory/faults.ts';
import { isUnclaimed } from '../../directory/user-schema.ts';
import { type Factor, factorIdentity, MAX_FACTORS, openFactor } from '../../factors/factor-store.ts';
import { isForeign } from '../../signin/foreign/stored-hash.ts';
import type { PortableFactor } from './formats/mfa-factors.ts';
import type { Changes } from './merge.ts';
import type { StoredUser } from './stored-users.ts';

const IN_USE = 'has signed in here, or has had a password or factor set or removed here';

/**
 * Decides which of a file's second factors a user who exists gains. As with a password, a file has a say only until the
 * account is in use here: after that, a factor that is missing may have been removed because it was lost or stolen.
 */
export class FactorGiver {
  private constructor(
    private readonly held: ReadonlyMap<string, Factor[]>,
    /** Those with a login, an enrolment or a removal on record. */
    private readonly active: ReadonlySet<string>,
  ) {}

  /** @param userIds Those who exist and whose rows have factors. */
  static async load({ tx, vault }: Change, userIds: string[]): Promise<FactorGiver> {
    if (userIds.length === 0) return new FactorGiver(new Map(), new Set());
    const rows = await tx.factor.findMany({ where: { user_id: { in: userIds } } });
    // The log outlives a user who is deleted, as after a trial import, and says nothing of the next one with that id.
    const active = await tx.$queryRaw<{ user_id: string }[]>`
      SELECT user_id FROM unnest(${userIds}::text[]) given (user_id)
      WHERE EXISTS (SELECT FROM sessions WHERE user_id = given.user_id)
        OR EXISTS (SELECT FROM grants WHERE user_id = given.user_id)
        OR EXISTS (
          SELECT FROM audit_events WHERE user_id = given.user_id
            AND type IN (${EVENT_TYPES.enrolment.code}, ${EVENT_TYPES.unenrolment.code})
            AND id > (
              SELECT coalesce(max(id), 0) FROM audit_events
              WHERE user_id = given.user_id AND details @> '{"action": "delete", "thing": "user"}'))`;
    const factors = rows.map((row) => openFactor(vault, row));
    return new FactorGiver(
      Map.groupBy(factors, ({ user_id }) => user_id),
      new Set(active.map(({ user_id }) => user_id)),
    );
  }

  /** Why any is left out goes into `notes`. Throws if the row's password would be all that guards the account. */
  gains(stored: StoredUser, changes: Changes, given: PortableFactor[], notes: string[]): PortableFactor[] {
    const held = this.held.get(stored.user_id) ?? [];
    const identities = new Set(held.map(factorIdentity));
    const missing = given.filter((factor) => !identities.has(factorIdentity(factor)));
    if (missing.length === 0) return [];

    if (this.#isInUse(stored, held)) {
      if (held.length === 0 && changes.password_hash)
        throw new InvalidInput(['mfa_factors'], `cannot be added, nor the password without them: the user ${IN_USE}`);
      const state = held.length > 0 ? 'keeps the second factors that are here' : 'stays WITHOUT a second factor';
      notes.push(`The user ${IN_USE}, and ${state}. The file's are not added`);
      return [];
    }
    if (held.length + missing.length > MAX_FACTORS)
      throw new InvalidInput(['mfa_factors'], `would give the user more than ${MAX_FACTORS} second factors`);
    if (held.length + missing.length > given.length)
      notes.push('The user has second factors here that the file lacks, and keeps them too');
    return missing;
  }

  #isInUse(stored: StoredUser, held: Factor[]): boolean {
    // What was done in it may be a stranger's doing.
    if (isUnclaimed(stored)) return false;
    const hasOwnPassword = stored.password_hash !== null && !isForeign(stored.password_hash);
    const isOwn = ({ type, counter, last_used_at }: Factor): boolean =>
      type === 'passkey' || counter > 0 || last_used_at !== null;
    return hasOwnPassword || held.some(isOwn) || this.active.has(stored.user_id);
  }
}
