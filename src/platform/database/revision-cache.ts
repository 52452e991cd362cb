import type { Database } from './connect.ts';

const CHECK_AFTER_MS = 500;

/**
 * Remembers lookups until the revision in the database changes. No answer is given from a check more than half
 * a second old, so a change reaches every process within that time without LISTEN. A miss is never remembered.
 */
export class RevisionCache {
  #entries = new Map<string, unknown>();
  #revision: bigint | undefined;
  #checkedAt = Number.NEGATIVE_INFINITY;
  #check: Promise<void> | undefined;

  constructor(private readonly db: Database) {}

  async get<Value>(key: string, load: () => Promise<Value>): Promise<Value> {
    const askedAt = performance.now();
    // Twice, if the check that is under way was already too old.
    for (let checks = 0; checks < 2 && askedAt - this.#checkedAt > CHECK_AFTER_MS; checks++) {
      this.#check ??= this.#checkRevision().finally(() => {
        this.#check = undefined;
      });
      await this.#check;
    }
    // A load that a change overtakes lands in the map that the change discarded.
    const entries = this.#entries;
    const value = (entries.get(key) as Value | undefined) ?? (await load());
    if (value !== undefined) entries.set(key, value);
    return value;
  }

  clear(): void {
    this.#entries = new Map();
  }

  async #checkRevision(): Promise<void> {
    const startedAt = performance.now();
    const { value } = await this.db.revision.findUniqueOrThrow({ where: { id: 1 } });
    if (value !== this.#revision) this.clear();
    this.#revision = value;
    this.#checkedAt = startedAt;
  }
}
