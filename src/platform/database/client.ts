import pg from 'pg';
import { errorMessage, OperatorError } from '../errors.ts';
import { CONNECT_TIMEOUT_MS } from './connect.ts';

/** One plain connection, for work that cannot assume the newest schema. Closing it rolls back an open transaction. */
export type Client = pg.Client & AsyncDisposable;

export async function openClient(url: string): Promise<Client> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT_MS });
  // A lost connection also fails the query in progress, which is where it is reported.
  client.on('error', () => {});
  try {
    await client.connect();
    return Object.assign(client, { [Symbol.asyncDispose]: () => client.end() });
  } catch (error) {
    throw new OperatorError(
      `Cannot connect to the database ${client.database} at ${client.host}:${client.port}: ${errorMessage(error)}. Check DATABASE_URL, and that Postgres is running.`,
    );
  }
}

export async function hasTable(client: Client, name: string): Promise<boolean> {
  return (await client.query('SELECT WHERE to_regclass($1) IS NOT NULL', [name])).rowCount === 1;
}
