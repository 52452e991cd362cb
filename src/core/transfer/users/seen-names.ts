import { hash } from 'node:crypto';
import { DatabaseSync, type StatementSync } from 'node:sqlite';

const CACHE_KIB = 8 * 1024;

/**
 * The ids, addresses and usernames that a file has used so far. A Map would grow with the file. SQLite's temporary
 * database keeps a fixed cache, and spills the rest, as digests, into a file that has no name and goes with the process.
 */
export class SeenNames implements Disposable {
  readonly #database = new DatabaseSync('');
  readonly #find: StatementSync;
  readonly #add: StatementSync;

  constructor() {
    this.#database.exec(`
      PRAGMA journal_mode = OFF;
      PRAGMA cache_size = -${CACHE_KIB};
      CREATE TABLE seen (digest TEXT PRIMARY KEY, line INTEGER) WITHOUT ROWID;
      BEGIN`);
    this.#find = this.#database.prepare('SELECT line FROM seen WHERE digest = ?');
    this.#add = this.#database.prepare('INSERT OR IGNORE INTO seen VALUES (?, ?)');
  }

  /** Answers with the line that had the name first, if this is not the first. */
  claim(name: string, line: number): number | undefined {
    const digest = hash('sha256', name, 'base64').slice(0, 20);
    return this.#add.run(digest, line).changes ? undefined : Number(this.#find.get(digest)?.line);
  }

  [Symbol.dispose](): void {
    this.#database.close();
  }
}
