import type { Database } from '../../platform/database/connect.ts';
import { ignoreMissingParent } from '../../platform/database/failures.ts';
import type { Vault } from '../../platform/vault.ts';
import type { LogoutNotices } from './logout-notices.ts';
import { signOutSession } from './sign-out.ts';

const PURPOSE = 'session';

export interface BrowserSession {
  /** Stays the same when the cookie is renewed. */
  id: string;
  cookie: string;
  userId: string | undefined;
  clientIds: string[];
  expiresAt: Date;
  state: object;
}

export class BrowserSessions {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly notices: LogoutNotices,
  ) {}

  /** Does nothing to a session that has ended. */
  async save({ id, cookie, userId, clientIds, expiresAt, state }: BrowserSession): Promise<void> {
    await this.db.$executeRaw`
      INSERT INTO sessions AS s (id, cookie_hash, user_id, client_ids, sealed, expires_at)
      VALUES (${id}, ${this.vault.hash(PURPOSE, cookie)}, ${userId ?? null}, ${clientIds},
              ${this.vault.seal(PURPOSE, state)}, ${expiresAt})
      ON CONFLICT (id) DO UPDATE
        SET cookie_hash = EXCLUDED.cookie_hash, user_id = EXCLUDED.user_id,
            client_ids = ARRAY(SELECT DISTINCT unnest(s.client_ids || EXCLUDED.client_ids)),
            sealed = EXCLUDED.sealed, expires_at = EXCLUDED.expires_at
        WHERE s.ended_at IS NULL`.catch(ignoreMissingParent);
  }

  async find<State>(by: { id: string } | { cookie: string }): Promise<State | undefined> {
    const key = 'id' in by ? by : { cookie_hash: this.vault.hash(PURPOSE, by.cookie) };
    const row = await this.db.session.findUnique({ where: { ...key, ended_at: null, expires_at: { gt: new Date() } } });
    return row ? this.vault.open<State>(PURPOSE, row.sealed) : undefined;
  }

  /** Logout. The apps are told before the browser is sent back to one of them; failing that, later. */
  async end(id: string): Promise<void> {
    await this.db.$transaction((tx) => signOutSession(tx, id));
    await this.notices.deliver({ sessionId: id });
  }
}
