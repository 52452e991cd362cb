import type { Database } from '../../platform/database/connect.ts';
import { exclusively } from '../../platform/database/locks.ts';
import type { Vault } from '../../platform/vault.ts';
import type { Catalog } from './catalog.ts';
import { Change } from './change.ts';

/** The way in for every write to clients, APIs, client grants, roles and users. */
export class Directory {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly catalog: Catalog,
  ) {}

  /** All of `work` is committed or none of it. Changes run one at a time, so each may read and then write. */
  async change<Result>(actor: string, work: (change: Change) => Promise<Result>): Promise<Result> {
    const result = await exclusively(this.db, 'directory', (tx) => work(new Change(tx, this.vault, actor)));
    this.catalog.forget();
    return result;
  }
}
