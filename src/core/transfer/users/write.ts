import type { Change } from '../../directory/change.ts';
import { factorRow } from '../../factors/factor-store.ts';
import type { Write } from './plan.ts';
import { endLogins, insertUsers, type StoredUser, updateUsers } from './stored-users.ts';

/** So that a batch's event stays small enough for a webhook. */
const MAX_IDS_LOGGED = 50;

const blocks = ({ stored, changes }: Write): boolean => Boolean(stored && changes.blocked);
const replacesPassword = ({ stored, changes }: Write): boolean =>
  Boolean(stored?.password_hash && changes.password_hash);
const claims = ({ stored, changes }: Write): boolean => Boolean(stored && 'unclaimed' in changes);
const signsOut = (write: Write): boolean => blocks(write) || replacesPassword(write) || claims(write);

function updatedUser(write: Write): StoredUser[] {
  const { stored, changes } = write;
  if (!stored) return [];
  return [{ ...stored, ...changes, updated_at: new Date(), sign_outs: stored.sign_outs + Number(signsOut(write)) }];
}

/** Writes a batch in a few statements, and records one event for it. */
export async function writeBatch(change: Change, writes: Write[], origin: object): Promise<void> {
  if (writes.length === 0) return;
  const { tx, vault } = change;
  const idsWhere = (test: (write: Write) => boolean): string[] => writes.filter(test).map(({ user_id }) => user_id);
  const inserted = writes.flatMap(({ stored, changes }) => (stored ? [] : changes));
  const updated = writes.flatMap(updatedUser);
  const memberships = writes.flatMap(({ user_id, roleIds }) => roleIds.map((role_id) => ({ user_id, role_id })));
  const now = Date.now();
  // A millisecond apart, since the oldest is the one that a login offers first.
  const factors = writes.flatMap(({ user_id, factors }) =>
    factors.map((factor, index) => ({
      ...factorRow(vault, user_id, factor),
      created_at: new Date(now - factors.length + index),
    })),
  );

  await insertUsers(tx, inserted);
  await updateUsers(tx, updated);
  await endLogins(tx, idsWhere(signsOut));
  if (factors.length > 0) {
    await tx.$executeRaw`
      INSERT INTO factors (id, user_id, type, sealed, created_at)
      SELECT id, user_id, type, sealed, created_at
      FROM jsonb_populate_recordset(NULL::factors, ${JSON.stringify(factors)}::jsonb)`;
  }
  if (memberships.length > 0) {
    await tx.$executeRaw`
      INSERT INTO user_roles (user_id, role_id)
      SELECT user_id, role_id FROM jsonb_populate_recordset(NULL::user_roles, ${JSON.stringify(memberships)}::jsonb)`;
  }

  const logged = (ids: string[]): object => ({ count: ids.length, first: ids.slice(0, MAX_IDS_LOGGED) });
  change.recordAction(
    `Imported users: ${inserted.length} new, ${updated.length} updated`,
    {},
    {
      ...origin,
      inserted: inserted.length,
      updated: updated.length,
      roles_given: memberships.length,
      factors_given: factors.length,
      blocked: logged(idsWhere(blocks)),
      passwords_set: logged(idsWhere(({ stored, changes }) => Boolean(stored && changes.password_hash))),
      factors_set: logged(idsWhere((write) => Boolean(write.stored) && write.factors.length > 0)),
      claimed: logged(idsWhere(claims)),
    },
  );
}
