import { DAY, epochSeconds } from '../../platform/time.ts';
import type { User } from '../directory/user-schema.ts';
import type { Services } from '../services.ts';

const PURPOSE = 'remembered browser';

const signed = ({ user_id, sign_outs }: User, factorId: string, since: string): string =>
  `${factorId} ${since} ${sign_outs} ${user_id}`;

/** A cookie's value. Nothing is stored: a new password, a sign-out everywhere or the factor's removal voids it. */
export function rememberBrowser({ vault }: Services, user: User, factorId: string): string {
  const since = String(epochSeconds());
  return `${factorId}.${since}.${vault.hash(PURPOSE, signed(user, factorId, since))}`;
}

export async function isRemembered(
  { db, vault, catalog }: Services,
  user: User,
  cookie: string | undefined,
): Promise<boolean> {
  const [id = '', since = '', signature = ''] = cookie?.split('.') ?? [];
  if (!vault.matches(PURPOSE, signed(user, id, since), signature)) return false;
  const { mfa_remember_browser_days: days } = await catalog.tenantSettings();
  return (
    epochSeconds() - Number(since) < days * DAY &&
    (await db.factor.count({ where: { id, user_id: user.user_id } })) === 1
  );
}
