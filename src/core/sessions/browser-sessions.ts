import type { Database } from '../../platform/database/connect.ts';
import { ignoreMissingParent } from '../../platform/database/failures.ts';
import type { Vault } from '../../platform/vault.ts';

const PURPOSE = 'session';

export interface BrowserSession {
  /** Stays the same when the cookie is renewed. */
  id: string;
  cookie: string;
  userId: string | undefined;
  expiresAt: Date;
  state: object;
}

export class BrowserSessions {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
  ) {}

  /** Does nothing to a session that has ended. */
  async save({ id, cookie, userId, expiresAt, state }: BrowserSession): Promise<void> {
    await this.db.$executeRaw`
      INSERT INTO sessions AS s (id, cookie_hash, user_id, sealed, expires_at)
      VALUES (${id}, ${this.vault.hash(PURPOSE, cookie)}, ${userId ?? null}, ${this.vault.seal(PURPOSE, state)}, ${expiresAt})
      ON CONFLICT (id) DO UPDATE
        SET cookie_hash = EXCLUDED.cookie_hash, user_id = EXCLUDED.user_id,
            sealed = EXCLUDED.sealed, expires_at = EXCLUDED.expires_at
        WHERE s.ended_at IS NULL`.catch(ignoreMissingParent);
  }

  async find<State>(by: { id: string } | { cookie: string }): Promise<State | undefined> {
    const key = 'id' in by ? by : { cookie_hash: this.vault.hash(PURPOSE, by.cookie) };
    const row = await this.db.session.findUnique({ where: { ...key, ended_at: null, expires_at: { gt: new Date() } } });
    return row ? this.vault.open<State>(PURPOSE, row.sealed) : undefined;
  }

  /** Logout. It takes the session's codes and access tokens with it, but not logins that hold a refresh token. */
  async end(id: string): Promise<void> {
    const now = new Date();
    await this.db.$transaction([
      this.db.session.updateMany({ where: { id, ended_at: null }, data: { ended_at: now } }),
      this.db.grant.updateMany({ where: { session_id: id, revoked_at: null }, data: { revoked_at: now } }),
    ]);
  }
}
