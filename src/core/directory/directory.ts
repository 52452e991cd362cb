import pLimit from 'p-limit';
import type { Database } from '../../platform/database/connect.ts';
import { exclusively } from '../../platform/database/locks.ts';
import { Overloaded } from '../../platform/errors.ts';
import type { Reach } from '../../platform/messages/senders.ts';
import type { Vault } from '../../platform/vault.ts';
import { recordEvents } from '../audit/audit.ts';
import type { Catalog } from './catalog.ts';
import { type Actor, Change } from './change.ts';

const MAX_WAITING = 1000;

type Work<Result> = (change: Change) => Promise<Result>;

/** Carries a rehearsal's result out of its transaction, which throwing rolls back. */
class Rehearsed extends Error {
  constructor(readonly result: unknown) {
    super('rehearsed');
  }
}

/** The way in for every administrative write. */
export class Directory {
  // Changes wait here rather than at the lock, where each would hold a connection that logins need.
  readonly #turn = pLimit(1);

  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly catalog: Catalog,
    private readonly reach: Reach,
  ) {}

  /** All of `work` is committed or none of it. Changes run one at a time, so each may read and then write. */
  async change<Result>(actor: Actor, work: Work<Result>): Promise<Result> {
    if (this.#turn.pendingCount >= MAX_WAITING) throw new Overloaded('too many changes are waiting');
    const result = await this.#turn(() =>
      exclusively(this.db, 'directory', async (tx) => {
        if (actor.confirm) {
          this.catalog.forget();
          await actor.confirm();
        }
        const change = new Change(tx, this.vault, actor, this.reach);
        const outcome = await work(change);
        await recordEvents(tx, change.events);
        return outcome;
      }),
    );
    this.catalog.forget();
    return result;
  }

  /** Also hands over, once they are committed, the change's notes on what it accepted but warns of. */
  async changeWithNotes<Result>(actor: Actor, work: Work<Result>, tell: (notes: string[]) => void): Promise<Result> {
    const { result, notes } = await this.change(actor, async (change) => ({
      result: await work(change),
      notes: change.notes,
    }));
    if (notes.length > 0) tell(notes);
    return result;
  }

  /** Does the work and rolls it back, so that a dry run finds every fault that the real one would. */
  rehearse<Result>(actor: Actor, work: Work<Result>): Promise<Result> {
    return this.change(actor, async (change) => {
      throw new Rehearsed(await work(change));
    }).catch((error: unknown) => {
      if (error instanceof Rehearsed) return error.result as Result;
      throw error;
    });
  }
}
