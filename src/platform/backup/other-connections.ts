import { setTimeout } from 'node:timers/promises';
import type { Client } from '../database/client.ts';
import { APPLICATION_NAME } from '../database/connect.ts';
import { OperatorError } from '../errors.ts';

// Postgres takes a moment to notice that a program has gone.
const PATIENCE_MS = 2000;

/**
 * A running server holds the data key in memory, and would go on using it on data that has another. It always has a
 * connection, since it polls. Older releases do not name theirs, so any connection of this user counts.
 */
export async function refuseOtherConnections(client: Client): Promise<void> {
  for (const deadline = performance.now() + PATIENCE_MS; ; await setTimeout(100)) {
    await client.query('SELECT pg_stat_clear_snapshot()');
    const { rows } = await client.query<{ who: string }>(
      `SELECT DISTINCT concat(coalesce(nullif(application_name, ''), 'a program'), ' at ' || host(client_addr)) AS who
       FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
       AND (application_name = $1 OR usename = current_user AND backend_type = 'client backend') ORDER BY 1`,
      [APPLICATION_NAME],
    );
    if (rows.length === 0) return;
    if (performance.now() > deadline) {
      throw new OperatorError(
        `The database is in use (by ${rows.map(({ who }) => who).join(', ')}). Stop every Keystead server and command on it, and any connection pooler, then restore; nothing was changed.`,
      );
    }
  }
}
