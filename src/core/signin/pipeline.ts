import { networkOf } from '../../platform/addresses.ts';
import type { Database } from '../../platform/database/connect.ts';
import { type AuditEvent, recordEvent } from '../audit/audit.ts';
import type { Client } from '../directory/client-schema.ts';
import { findUser } from '../directory/user-lookup.ts';
import type { User } from '../directory/user-schema.ts';
import type { PasswordAttempt, PasswordFactor } from './password-factor.ts';

export type Refusal = { refused: 'wrong_credentials' | 'blocked' } | { refused: 'throttled'; retryAfter: number };
export type Admission = { user: User } | Refusal;
/** `methods` are RFC 8176 values, for the `amr` claim. */
export type SignInOutcome = { user: User; methods: string[] } | Refusal;

/** The one way in: a first factor, then the account's state. Nothing else may turn a user id into a token. */
export class SignInPipeline {
  constructor(
    private readonly db: Database,
    private readonly passwordFactor: PasswordFactor,
  ) {}

  async withPassword(client: Client, attempt: PasswordAttempt): Promise<SignInOutcome> {
    const checked = await this.passwordFactor.check(attempt);
    if (checked.result === 'throttled') return { refused: 'throttled', retryAfter: checked.retryAfter };

    const record = (type: AuditEvent['type'], description: string): Promise<void> =>
      recordEvent(this.db, {
        type,
        description,
        client_id: client.client_id,
        ip: networkOf(attempt.ip),
        ...(checked.userId && { user_id: checked.userId }),
      });
    if (checked.result === 'wrong') {
      await (checked.userId ? record('wrongPassword', 'Wrong password') : record('unknownUser', 'Unknown user'));
      return { refused: 'wrong_credentials' };
    }

    const admission = await this.admit(checked.userId, checked.signOuts);
    if ('refused' in admission) {
      await record(
        'failedLogin',
        admission.refused === 'blocked' ? 'The user is blocked' : 'The account changed during the login',
      );
      return admission;
    }
    await record('login', 'Logged in with a password');
    return { ...admission, methods: ['pwd'] };
  }

  /**
   * The steps after the first factor. A browser session, a code and a token come in here each time they are used.
   * @param signOuts The user's count when the first factor was read. A token's grant checks that for itself.
   */
  async admit(userId: string, signOuts?: number): Promise<Admission> {
    const user = await findUser(this.db, userId);
    if (user?.blocked) return { refused: 'blocked' };
    const isOutdated = signOuts !== undefined && signOuts !== user?.sign_outs;
    return user && !isOutdated ? { user } : { refused: 'wrong_credentials' };
  }
}
