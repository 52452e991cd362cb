import type { Database } from '../../platform/database/connect.ts';
import { ignoreMissingParent } from '../../platform/database/failures.ts';

export interface ConsentKey {
  user_id: string;
  client_id: string;
  audience: string;
}

/** The scopes that a user has already agreed to, for clients that need ask only once. */
export class Consents {
  constructor(private readonly db: Database) {}

  async covers(key: ConsentKey, scopes: string[]): Promise<boolean> {
    return (await this.db.consent.count({ where: { ...key, scopes: { hasEvery: scopes } } })) === 1;
  }

  async remember({ user_id, client_id, audience }: ConsentKey, scopes: string[]): Promise<void> {
    await this.db.$executeRaw`
      INSERT INTO consents AS c (user_id, client_id, audience, scopes) VALUES (${user_id}, ${client_id}, ${audience}, ${scopes})
      ON CONFLICT (user_id, client_id, audience) DO UPDATE SET scopes = ARRAY(SELECT DISTINCT unnest(c.scopes || EXCLUDED.scopes))`.catch(
      ignoreMissingParent,
    );
  }
}
