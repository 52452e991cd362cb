import { plainAddress } from '../../platform/addresses.ts';
import type { Database } from '../../platform/database/connect.ts';
import { type AuditEvent, recordEvents } from '../audit/audit.ts';
import type { EventBatch } from '../audit/event-batch.ts';
import type { Client } from '../directory/client-schema.ts';
import { normaliseEmail } from '../directory/fields.ts';
import { findUser } from '../directory/user-lookup.ts';
import { loginName, type User } from '../directory/user-schema.ts';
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
    private readonly events: EventBatch,
  ) {}

  async withPassword(client: Client, attempt: PasswordAttempt): Promise<SignInOutcome> {
    const checked = await this.passwordFactor.check(attempt);
    const { ip, user_agent } = attempt;
    const request = { client_id: client.client_id, client_name: client.name, ip, user_agent };
    // A name that is nobody's is not logged, since people type passwords into the wrong box.
    const who = checked.userId && { user_id: checked.userId, user_name: normaliseEmail(attempt.email) };
    if (checked.result === 'throttled') {
      // Batched, since a refusal costs its sender nothing.
      const type = checked.bucket === 'account' ? 'throttledAccount' : 'throttledNetwork';
      this.events.add({ type, description: 'Too many failed attempts', ...request, ...who });
      return { refused: 'throttled', retryAfter: checked.retryAfter };
    }

    const record = (type: AuditEvent['type'], description: string, more = {}): Promise<void> =>
      recordEvents(this.db, [{ type, description, ...request, ...who, ...more }]);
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
    await record('login', 'Logged in with a password', { user_name: loginName(admission.user) });
    await this.#countLogin(checked.userId, ip);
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

  /** Leaves updated_at alone. A row that a long change holds is skipped: a statistic must not hold up a login. */
  async #countLogin(userId: string, ip: string): Promise<void> {
    await this.db.$executeRaw`
      UPDATE users SET last_login = ${new Date()}, last_ip = ${plainAddress(ip)}, logins_count = logins_count + 1
      WHERE user_id = (SELECT user_id FROM users WHERE user_id = ${userId} FOR NO KEY UPDATE SKIP LOCKED)`;
  }
}
