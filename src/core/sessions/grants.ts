import type { Database } from '../../platform/database/connect.ts';
import type { Grant } from '../../platform/database/generated/client.ts';
import { randomId } from '../../platform/random.ts';
import { addSeconds, DAY, MINUTE } from '../../platform/time.ts';
import type { Api } from '../directory/api-schema.ts';

export type { Grant };

export const CODE_LIFETIME = MINUTE;
/** Of an access token that names no API, and so is good for userinfo alone. */
export const OPAQUE_TOKEN_LIFETIME = DAY;

export interface NewGrant {
  clientId: string;
  userId: string;
  api: Api | undefined;
  /** The most that its tokens may ever carry. What each does carry is decided when it is issued. */
  scopes: string[];
  sessionId?: string;
}

/** Every login opens a grant of its own, so that revoking one family of tokens touches no other. */
export class Grants {
  constructor(private readonly db: Database) {}

  /** It lasts as long as its first access token, unless a refresh token extends it. */
  open({ clientId, userId, api, scopes, sessionId }: NewGrant): Promise<Grant> {
    return this.db.grant.create({
      data: {
        id: randomId(),
        client_id: clientId,
        user_id: userId,
        audience: api?.identifier ?? null,
        scopes,
        session_id: sessionId ?? null,
        created_at: new Date(),
        expires_at: addSeconds(2 * CODE_LIFETIME + (api?.token_lifetime ?? OPAQUE_TOKEN_LIFETIME)),
      },
    });
  }

  async findLive(id: string): Promise<Grant | undefined> {
    return (
      (await this.db.grant.findUnique({ where: { id, revoked_at: null, expires_at: { gt: new Date() } } })) ?? undefined
    );
  }

  /** Every use of a token checks its grant, so this also reaches tokens that are being written at this moment. */
  async revoke(id: string): Promise<void> {
    await this.db.grant.updateMany({ where: { id, revoked_at: null }, data: { revoked_at: new Date() } });
  }
}
