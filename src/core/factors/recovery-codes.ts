import type { Queries } from '../../platform/database/connect.ts';
import { randomCode } from '../../platform/random.ts';
import type { Vault } from '../../platform/vault.ts';
import { mayControlUsers } from '../directory/authority.ts';
import type { Change } from '../directory/change.ts';
import { InvalidInput } from '../directory/faults.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';

/** How many the pages give. The APIs give one at a time, as Auth0's do. */
export const RECOVERY_SET = 10;

/** 120 bits, without the characters that are mistaken for each other. */
export function newRecoveryCodes(count: number): string[] {
  return Array.from({ length: count }, () => randomCode(24, 'ABCDEFGHJKLMNPQRSTUVWXYZ23456789'));
}

const hashOf = (vault: Vault, user_id: string, code: string): string => vault.hash(`recovery code of ${user_id}`, code);

/** Voids those that the user had. */
export async function setRecoveryCodes(change: Change, user: Profile, codes: string[]): Promise<void> {
  const { tx, vault } = change;
  const { user_id } = user;
  await mayControlUsers(change, [user_id]);
  if ((await tx.factor.count({ where: { user_id } })) === 0)
    throw new InvalidInput([], 'The user has no second factor to recover from.');
  await tx.recoveryCode.deleteMany({ where: { user_id } });
  await tx.recoveryCode.createMany({ data: codes.map((code) => ({ user_id, hash: hashOf(vault, user_id, code) })) });
  change.recordEvent({
    type: 'enrolment',
    description: 'Made new recovery codes',
    user_id,
    user_name: loginName(user),
  });
}

export function countRecoveryCodes(queries: Queries, user_id: string): Promise<number> {
  return queries.recoveryCode.count({ where: { user_id } });
}

/** True for exactly one caller. A `successor` takes the code's place in the same statement. */
export async function spendRecoveryCode(
  queries: Queries,
  vault: Vault,
  user_id: string,
  code: string,
  successor?: string,
): Promise<boolean> {
  const where = { user_id, hash: hashOf(vault, user_id, code) };
  const { count } = successor
    ? await queries.recoveryCode.updateMany({ where, data: { hash: hashOf(vault, user_id, successor) } })
    : await queries.recoveryCode.deleteMany({ where });
  return count === 1;
}
