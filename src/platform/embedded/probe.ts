import { once } from 'node:events';
import pg from 'pg';

export const CLUSTER_USER = 'keystead';
/** SQLSTATE cannot_connect_now. */
export const STARTING_OR_STOPPING = '57P03';

/** Says everything, so that the PG* variables meant for another database have no say. */
export function clusterUrl(port: number, password: string): string {
  return `postgresql://${CLUSTER_USER}:${password}@127.0.0.1:${port}/postgres?sslmode=disable&options=--jit%3Doff`;
}

/** Connects, runs one statement and returns its number of rows. */
export async function queryOnce(url: string, sql: string, values: string[] = []): Promise<number> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 2000 });
  // A lost connection also fails the call in progress, which is where it is reported.
  client.on('error', () => {});
  try {
    await client.connect();
    return (await client.query(sql, values)).rows.length;
  } finally {
    await client.end();
  }
}

/** Holds an idle connection, and resolves when it is lost or cannot be made, or on `stop`. */
export async function untilDisconnected(url: string, stop: AbortSignal): Promise<void> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 2000 });
  client.on('error', () => {});
  await client
    .connect()
    .then(() => once(client, 'end', { signal: stop }))
    .catch(() => {});
  await client.end();
}
