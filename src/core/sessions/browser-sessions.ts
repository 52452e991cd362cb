import { plainAddress } from '../../platform/addresses.ts';
import type { Database } from '../../platform/database/connect.ts';
import { ignoreMissingParent } from '../../platform/database/failures.ts';
import { addSeconds, DAY, epochSeconds, HOUR } from '../../platform/time.ts';
import type { Vault } from '../../platform/vault.ts';
import { type Origin, recordEvents } from '../audit/audit.ts';
import type { Authentication } from '../signin/authentication.ts';
import type { LogoutNotices } from './logout-notices.ts';
import { signOutSession } from './sign-out.ts';

const PURPOSE = 'session';
const MAX_USER_AGENT_LENGTH = 1000;
export const IDLE_LIFETIME = 3 * DAY;
export const ABSOLUTE_LIFETIME = 7 * DAY;
const ANONYMOUS_LIFETIME = HOUR;

/** Seconds left until the absolute limit, which may have passed. */
export function remainingLifetime(loggedInAt: number | undefined): number {
  return loggedInAt ? loggedInAt + ABSOLUTE_LIFETIME - epochSeconds() : ANONYMOUS_LIFETIME;
}

/** What a session's sealed state says of its login. */
export interface SessionLogin {
  accountId?: string;
  signOuts?: number;
  loginTs?: number;
  authentication?: Authentication;
}

/** A session from before second factors has only the time of its password. */
export function sessionAuthentication({ authentication, loginTs = 0 }: SessionLogin): Authentication {
  return authentication ?? { methods: ['pwd'], loggedInAt: loginTs };
}

export function loginTimeOf(vault: Vault, { sealed }: { sealed: string }): Date {
  return new Date(sessionAuthentication(vault.open<SessionLogin>(PURPOSE, sealed)).loggedInAt * 1000);
}

export interface BrowserSession {
  /** Stays the same when the cookie is renewed. */
  id: string;
  cookie: string;
  /** Whether `cookie` replaces the one that the request came with. */
  isRenewed: boolean;
  userId: string | undefined;
  loggedInAt: number | undefined;
  clientIds: string[];
  state: object;
  origin: Origin;
}

export class BrowserSessions {
  constructor(
    private readonly db: Database,
    private readonly vault: Vault,
    private readonly notices: LogoutNotices,
  ) {}

  /**
   * A request that was overtaken can neither revive a session that has ended nor put back its old cookie.
   * Returns false if the session has ended, having revoked whatever that request opened in it meanwhile.
   */
  async save({
    id,
    cookie,
    isRenewed,
    userId,
    loggedInAt,
    clientIds,
    state,
    origin,
  }: BrowserSession): Promise<boolean> {
    const expiresAt = addSeconds(Math.min(IDLE_LIFETIME, remainingLifetime(loggedInAt)));
    const saved = await this.db.$executeRaw`
      INSERT INTO sessions AS s (id, cookie_hash, user_id, client_ids, sealed, expires_at, updated_at, ip, user_agent)
      VALUES (${id}, ${this.vault.hash(PURPOSE, cookie)}, ${userId ?? null}, ${clientIds},
              ${this.vault.seal(PURPOSE, state)}, ${expiresAt}, ${new Date()},
              ${plainAddress(origin.ip ?? '')}, ${origin.user_agent?.slice(0, MAX_USER_AGENT_LENGTH) ?? null})
      ON CONFLICT (id) DO UPDATE
        SET cookie_hash = EXCLUDED.cookie_hash, user_id = EXCLUDED.user_id,
            previous_cookie_hash = CASE WHEN ${isRenewed} THEN s.cookie_hash ELSE s.previous_cookie_hash END,
            client_ids = ARRAY(SELECT DISTINCT unnest(s.client_ids || EXCLUDED.client_ids)),
            sealed = EXCLUDED.sealed, expires_at = EXCLUDED.expires_at, updated_at = EXCLUDED.updated_at,
            ip = EXCLUDED.ip, user_agent = EXCLUDED.user_agent
        WHERE s.ended_at IS NULL AND (${isRenewed} OR s.cookie_hash = EXCLUDED.cookie_hash)`.catch(ignoreMissingParent);
    if (saved === 1) return true;

    // Overtaken by a new cookie: its app has been signed in all the same, and must hear of the logout.
    const { count } = await this.db.session.updateMany({
      where: { id, ended_at: null },
      data: { client_ids: { push: clientIds } },
    });
    if (count === 0) await signOutSession(this.db, id);
    return count === 1;
  }

  async find<State>(by: { id: string } | { cookie: string }): Promise<State | undefined> {
    const key = 'id' in by ? by : { cookie_hash: this.vault.hash(PURPOSE, by.cookie) };
    const row = await this.db.session.findUnique({ where: { ...key, ended_at: null, expires_at: { gt: new Date() } } });
    return row ? this.vault.open<State>(PURPOSE, row.sealed) : undefined;
  }

  /** Logout. The apps are told before the browser is sent back to one of them; failing that, later. */
  async end(cookie: string, origin: Origin & { client_id?: string }): Promise<void> {
    const hash = this.vault.hash(PURPOSE, cookie);
    const session = await this.db.session.findFirst({
      where: { OR: [{ cookie_hash: hash }, { previous_cookie_hash: hash }] },
    });
    if (!session) return;
    const { id, user_id, ended_at } = session;
    await this.db.$transaction(async (tx) => {
      await signOutSession(tx, id);
      if (user_id && !ended_at)
        await recordEvents(tx, [{ type: 'logout', description: 'Logged out', user_id, ...origin }]);
    });
    await this.notices.deliver({ sessionId: session.id });
  }
}
