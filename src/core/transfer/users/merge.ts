import { isDeepStrictEqual } from 'node:util';
import { randomId } from '../../../platform/random.ts';
import type { Vault } from '../../../platform/vault.ts';
import { validate } from '../../directory/faults.ts';
import type { Metadata } from '../../directory/fields.ts';
import { kindOfUser } from '../../directory/strategies.ts';
import { isUnclaimed, profileSchema } from '../../directory/user-schema.ts';
import { isForeign, openForeign, sealForeign } from '../../signin/foreign/stored-hash.ts';
import { type IncomingUser, isSocial, loginNumber } from './incoming-user.ts';
import type { StoredUser } from './stored-users.ts';

export type Changes = Partial<StoredUser>;

const NAMES = ['name', 'given_name', 'family_name', 'nickname', 'picture'] as const;
const CONTACTS = [
  ['email', 'email_verified'],
  ['phone_number', 'phone_verified'],
  ['username', undefined],
] as const;

export function newUser(vault: Vault, user: IncomingUser, notes: string[]): Changes & { user_id: string } {
  const { hash, roles: _roles, mfa_factors: _factors, user_id = `auth0|${randomId()}`, ...given } = user;
  if (loginNumber(user)) {
    if (!user.phone_verified) notes.push('The phone number is not verified, so the user cannot sign in by SMS');
  } else if (isSocial(user))
    notes.push(
      kindOfUser(user_id)
        ? 'Users of social and enterprise connections log in once that connection is set up here'
        : 'Users of a provider that Keystead has no strategy for cannot log in without a password',
    );
  else if (!hash) notes.push('No password came with the user, who cannot log in until one is imported or set');
  const now = new Date();
  return {
    email_verified: false,
    upstream_verified: false,
    phone_verified: false,
    user_metadata: {},
    app_metadata: {},
    created_at: now,
    updated_at: now,
    logins_count: 0,
    ...given,
    user_id,
    blocked: given.blocked ?? false,
    unclaimed: false,
    sign_outs: 0,
    password_hash: hash && sealForeign(vault, user_id, hash),
  };
}

/** An old file must not undo what has happened here since, so these are filled in and never replaced. */
function contactChanges(stored: StoredUser, user: IncomingUser, notes: string[]): Changes {
  const { upstream_email, upstream_verified } = user;
  const changes: Changes = stored.email || stored.upstream_email ? {} : { upstream_email, upstream_verified };
  for (const [name, verified] of CONTACTS) {
    if (stored[name] && user[name] && stored[name] !== user[name]) {
      notes.push(`The user has another ${name} here, and keeps it`);
    } else if (user[name]) {
      changes[name] = user[name];
      // A mark that was there before the address was not about it.
      if (verified && (user[verified] || !stored[name])) changes[verified] = user[verified] ?? false;
    }
  }
  return changes;
}

function passwordChanges(vault: Vault, stored: StoredUser, { hash }: IncomingUser, notes: string[]): Changes {
  const { user_id, password_hash } = stored;
  if (!hash) return {};
  if (isForeign(password_hash)) {
    if (isDeepStrictEqual(openForeign(vault, user_id, password_hash), hash)) return {};
  } else if (password_hash) {
    notes.push('The user has set or used a password here, and keeps it');
    return {};
  }
  return { password_hash: sealForeign(vault, user_id, hash) };
}

function historyChanges(stored: StoredUser, { created_at, last_login, last_ip, logins_count }: IncomingUser): Changes {
  const isLater = last_login && (!stored.last_login || last_login > stored.last_login);
  return {
    ...(created_at && created_at < stored.created_at && { created_at }),
    ...(isLater && { last_login, last_ip: last_ip ?? null }),
    logins_count: Math.max(stored.logins_count, logins_count ?? 0),
  };
}

/** Whoever made an unclaimed account may be a stranger, whose password goes and whose names give way to the file's. */
function claimChanges(stored: StoredUser, user: IncomingUser, notes: string[]): Changes {
  // A row with the sign-up's own id comes from an export of this tenant, and by itself does not speak for the owner.
  const isFromOwner = !user.user_id || user.email_verified || user.hash || user.mfa_factors?.length;
  if (!isUnclaimed(stored) || !isFromOwner) return {};
  notes.push(
    'The address had an unconfirmed sign-up here. Whoever made it is signed out, and that password is dropped',
  );
  return {
    unclaimed: false,
    password_hash: null,
    ...(user.username && { username: null }),
    ...(user.phone_number && { phone_number: null }),
  };
}

/** What a row changes in a user who exists; empty if nothing. Throws if the merged metadata is too large. */
export function changesTo(vault: Vault, stored: StoredUser, user: IncomingUser, notes: string[]): Changes {
  const claim = claimChanges(stored, user, notes);
  const claimed = { ...stored, ...claim };
  const wanted: Changes = {
    ...claim,
    ...contactChanges(claimed, user, notes),
    ...passwordChanges(vault, claimed, user, notes),
    ...historyChanges(stored, user),
    blocked: stored.blocked || user.blocked,
  };
  if (stored.blocked && user.blocked === false) notes.push('The user is blocked here, and stays blocked');
  for (const name of NAMES) wanted[name] = user[name];
  for (const name of ['user_metadata', 'app_metadata'] as const) {
    if (user[name]) wanted[name] = { ...(stored[name] as Metadata), ...user[name] };
  }

  const differs = ([name, value]: [string, unknown]): boolean =>
    value !== undefined && !isDeepStrictEqual(value, stored[name as keyof StoredUser]);
  const changes: Changes = Object.fromEntries(Object.entries(wanted).filter(differs));
  const { user_metadata, app_metadata } = changes;
  if (user_metadata || app_metadata) validate(profileSchema, { user_metadata, app_metadata });
  return changes;
}
