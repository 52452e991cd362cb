import type { Database } from './connect.ts';

const CHECK_AFTER_MS = 500;

/**
 * Remembers lookups until the revision in the database changes. No answer is given from a check more than half
 * a second old, so a change reaches every process within that time without LISTEN. A miss is never remembered.
 */
export class RevisionCache {
  #entries = new Map<string, Promise<unknown>>();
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
    const known = this.#entries.get(key) as Promise<Value> | undefined;
    // Callers share a load, or each change would send all of them to the database at once. They do not share its miss,
    // which may be older than what they ask for.
    return (known && (await known)) ?? this.#load(key, load);
  }

  clear(): void {
    this.#entries = new Map();
  }

  async #load<Value>(key: string, load: () => Promise<Value>): Promise<Value> {
    // A load that a change overtakes lands in the map that the change discarded.
    const entries = this.#entries;
    const loading = load();
    entries.set(key, loading);
    let value: Value | undefined;
    try {
      value = await loading;
      return value;
    } finally {
      if (value === undefined && entries.get(key) === loading) entries.delete(key);
    }
  }

  async #checkRevision(): Promise<void> {
    const startedAt = performance.now();
    const { value } = await this.db.revision.findUniqueOrThrow({ where: { id: 1 } });
    if (value !== this.#revision) this.clear();
    this.#revision = value;
    this.#checkedAt = startedAt;
  }
}
