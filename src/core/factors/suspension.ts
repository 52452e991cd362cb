// Once a link has set the password, the mailbox that links go to must not be the second factor as well.
import type { Queries } from '../../platform/database/connect.ts';
import type { Vault } from '../../platform/vault.ts';
import type { Profile } from '../directory/user-schema.ts';
import { listFactors } from './factor-store.ts';

type Store = { tx: Queries; vault: Vault };

/** The ids of the factors whose codes go to the account's own address. */
export async function ownMailboxFactors({ tx, vault }: Store, { user_id, email }: Profile): Promise<string[]> {
  const factors = await listFactors(tx, vault, user_id);
  return factors.flatMap((factor) => (factor.type === 'email' && factor.address === email ? factor.id : []));
}

export async function suspendOwnMailbox(store: Store, user: Profile): Promise<void> {
  await store.tx.factor.updateMany({
    where: { id: { in: await ownMailboxFactors(store, user) } },
    data: { suspended: true },
  });
}

export async function resumeFactors(queries: Queries, user_id: string): Promise<void> {
  await queries.factor.updateMany({ where: { user_id, suspended: true }, data: { suspended: false } });
}
