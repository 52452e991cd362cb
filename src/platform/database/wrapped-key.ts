import { errorMessage, OperatorError } from '../errors.ts';
import { type Client, hasTable } from './client.ts';

/** The wrapped data key, at any release's schema. Undefined if Keystead has never used this database. */
export async function readWrappedKey(client: Client): Promise<string | undefined> {
  try {
    if (!(await hasTable(client, 'data_keys'))) return undefined;
    return (await client.query<{ wrapped: string }>('SELECT wrapped FROM data_keys WHERE id = 1')).rows[0]?.wrapped;
  } catch (error) {
    throw new OperatorError(
      `Cannot read Keystead's tables: ${errorMessage(error)}. DATABASE_URL must name the user who owns them.`,
    );
  }
}
