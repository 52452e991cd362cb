import pg from 'pg';
import type { Client } from '../database/client.ts';
import { HISTORY_TABLE, type Migration } from '../database/migrate.ts';

const DECLARATION =
  /\b(?:CREATE(?: OR REPLACE| UNLOGGED)? (?:TABLE|SEQUENCE|FUNCTION|TYPE)(?: IF NOT EXISTS)?|RENAME TO)\s+(?:"?public"?\.)?"?(\w+)/gi;
const IN_THIS_SCHEMA = '(SELECT oid FROM pg_namespace WHERE nspname = current_schema())';

export interface Table {
  name: string;
  columns: string[];
}

export function quoted(names: string[]): string {
  return names.map((name) => pg.escapeIdentifier(name)).join(', ');
}

/**
 * What Keystead has in a database, read from Postgres's catalog. A thing is Keystead's if a migration names it, so
 * that a table which someone else put there is neither carried off nor dropped.
 */
export class SchemaObjects {
  readonly #names: string[];

  constructor(
    private readonly client: Client,
    migrations: Migration[],
  ) {
    this.#names = migrations.flatMap(({ sql }) => [...sql.matchAll(DECLARATION)].map(([, name = '']) => name));
  }

  async tables(): Promise<Table[]> {
    return (await this.#allTables()).filter(({ name }) => this.#names.includes(name));
  }

  async foreignTables(): Promise<string[]> {
    const names = (await this.#allTables()).map(({ name }) => name);
    return names.filter((name) => name !== HISTORY_TABLE && !this.#names.includes(name));
  }

  sequences(): Promise<string[]> {
    return this.#texts(`
      SELECT relname::text AS text FROM pg_class s WHERE relkind = 'S' AND relnamespace = ${IN_THIS_SCHEMA}
      AND (relname = ANY ($1) OR EXISTS (
        SELECT FROM pg_depend d JOIN pg_class t ON t.oid = d.refobjid
        WHERE d.classid = 'pg_class'::regclass AND d.objid = s.oid AND t.relname = ANY ($1)))
      ORDER BY 1`);
  }

  /** Without CASCADE: what someone else has built on these makes it fail, and is not lost. */
  async dropAll(): Promise<void> {
    const tables = (await this.tables()).map(({ name }) => name);
    await this.client.query(`DROP TABLE ${quoted(tables)}; DELETE FROM ${HISTORY_TABLE}`);
    const statements = await this.#texts(`
      SELECT format('DROP FUNCTION %s', oid::regprocedure) AS text FROM pg_proc
        WHERE pronamespace = ${IN_THIS_SCHEMA} AND proname = ANY ($1)
      UNION ALL SELECT format('DROP SEQUENCE %I', relname) FROM pg_class
        WHERE relkind = 'S' AND relnamespace = ${IN_THIS_SCHEMA} AND relname = ANY ($1)
      UNION ALL SELECT format('DROP TYPE %I', typname) FROM pg_type
        WHERE typnamespace = ${IN_THIS_SCHEMA} AND typname = ANY ($1)`);
    for (const statement of statements) await this.client.query(statement);
  }

  /**
   * Runs `load` without foreign keys, triggers and plain indexes, and then puts them back, which checks every row.
   * So tables load in any order and at speed, and no superuser is needed.
   */
  async withoutTies(load: () => Promise<void>): Promise<void> {
    const { rows } = await this.client.query<{ remove: string; add: string }>(
      `WITH own AS (SELECT oid FROM pg_class WHERE relnamespace = ${IN_THIS_SCHEMA} AND relname = ANY ($1))
       SELECT 1 AS step, format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS remove,
           format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) AS add
         FROM pg_constraint WHERE contype = 'f' AND conrelid IN (TABLE own)
       UNION ALL SELECT 2, format('ALTER TABLE %s DISABLE TRIGGER %I', tgrelid::regclass, tgname),
           format('ALTER TABLE %s ENABLE TRIGGER %I', tgrelid::regclass, tgname)
         FROM pg_trigger WHERE NOT tgisinternal AND tgrelid IN (TABLE own)
       UNION ALL SELECT 3, format('DROP INDEX %s', indexrelid::regclass), pg_get_indexdef(indexrelid)
         FROM pg_index WHERE indrelid IN (TABLE own)
         AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = indexrelid AND contype <> 'f')
       ORDER BY step`,
      [this.#names],
    );
    for (const { remove } of rows) await this.client.query(remove);
    await load();
    for (const { add } of rows.toReversed()) await this.client.query(add);
  }

  async #allTables(): Promise<Table[]> {
    const { rows } = await this.client.query<Table>(`
      SELECT relname::text AS name, array_agg(attname::text ORDER BY attnum) AS columns
      FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
      WHERE relkind = 'r' AND relnamespace = ${IN_THIS_SCHEMA} AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
      GROUP BY relname ORDER BY relname`);
    return rows;
  }

  async #texts(sql: string): Promise<string[]> {
    return (await this.client.query<{ text: string }>(sql, [this.#names])).rows.map(({ text }) => text);
  }
}
