import { importJWK, SignJWT } from 'jose';
import type { Database } from '../../platform/database/connect.ts';
import { type LogoutNotice, Prisma } from '../../platform/database/generated/client.ts';
import { errorMessage } from '../../platform/errors.ts';
import type { Issuer } from '../../platform/issuer.ts';
import type { Logger } from '../../platform/logger.ts';
import type { Outbound } from '../../platform/outbound.ts';
import { randomId } from '../../platform/random.ts';
import type { Vault } from '../../platform/vault.ts';
import type { Catalog } from '../directory/catalog.ts';
import { idTokenAlgorithm } from '../directory/client-schema.ts';
import { currentKey, type KeyRing } from '../keys/key-ring.ts';
import { sidFor } from './sid.ts';

const BATCH = 20;
/** The pause after a failure starts here and triples, so the last attempt comes about three hours after the first. */
const FIRST_PAUSE = 10;
const MAX_ATTEMPTS = 8;

interface Dependencies {
  db: Database;
  vault: Vault;
  issuer: Issuer;
  catalog: Catalog;
  keys: KeyRing;
  outbound: Outbound;
  log: Logger;
}

/** OpenID Connect Back-Channel Logout. `sign-out.ts` queues the notices, in the transaction that ends a session. */
export class LogoutNotices {
  constructor(private readonly services: Dependencies) {}

  /** Sends those that are due, or only those of one session. */
  async deliver({ sessionId, stop }: { sessionId?: string; stop?: AbortSignal } = {}): Promise<void> {
    const now = new Date();
    const ofSession = sessionId ? Prisma.sql`AND session_id = ${sessionId}` : Prisma.empty;
    for (let claimed = BATCH; claimed === BATCH && !stop?.aborted; ) {
      // Claiming a notice books its next attempt, so one whose process dies is tried again.
      const notices = await this.services.db.$queryRaw<LogoutNotice[]>`
        UPDATE logout_notices
        SET attempts = attempts + 1, due_at = ${new Date()}::timestamp + make_interval(secs => ${FIRST_PAUSE} * 3 ^ attempts)
        WHERE id = ANY (ARRAY(
          SELECT id FROM logout_notices WHERE due_at <= ${now} ${ofSession} ORDER BY due_at LIMIT ${BATCH} FOR UPDATE SKIP LOCKED))
        RETURNING *`;
      await Promise.all(notices.map((notice) => this.#attempt(notice)));
      claimed = notices.length;
    }
  }

  async #attempt(notice: LogoutNotice): Promise<void> {
    const { id, client_id, attempts } = notice;
    try {
      await this.#send(notice);
    } catch (error) {
      const willRetry = attempts < MAX_ATTEMPTS;
      this.services.log.warn(
        { client_id, attempts, willRetry, cause: errorMessage(error) },
        'could not tell an app of a logout',
      );
      if (willRetry) return;
    }
    await this.services.db.logoutNotice.deleteMany({ where: { id } });
  }

  async #send({ session_id, client_id, user_id, url }: LogoutNotice): Promise<void> {
    const { catalog, keys, vault, issuer, outbound } = this.services;
    const client = await catalog.client(client_id);
    if (!client?.oidc_logout.backchannel_logout_urls?.includes(url)) return;

    const alg = idTokenAlgorithm(client);
    const key = currentKey(await keys.current(), alg);
    const claims = {
      sid: sidFor(vault, session_id, client_id),
      events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
    };
    const logout_token = await new SignJWT(claims)
      .setProtectedHeader({ alg, kid: key.kid, typ: 'logout+jwt' })
      .setIssuer(issuer.id)
      .setAudience(client_id)
      .setSubject(user_id)
      .setJti(randomId())
      .setIssuedAt()
      .setExpirationTime('2m')
      .sign(await importJWK(key));
    const status = await outbound.postForm(url, { logout_token });
    if (status !== 200 && status !== 204) throw new Error(`the app answered ${status}`);
  }
}
