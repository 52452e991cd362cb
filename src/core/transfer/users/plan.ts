import { mayControlUsers } from '../../directory/authority.ts';
import type { Change } from '../../directory/change.ts';
import { Forbidden, InvalidInput } from '../../directory/faults.ts';
import { kindOfUser } from '../../directory/strategies.ts';
import { isUnclaimed } from '../../directory/user-schema.ts';
import { CONTROLLING_FIELDS } from '../../directory/users.ts';
import { FactorGiver } from './factor-giver.ts';
import type { PortableFactor } from './formats/mfa-factors.ts';
import { type IncomingUser, isSocial, loginNumber } from './incoming-user.ts';
import { type Changes, changesTo, newUser } from './merge.ts';
import type { RowFault, RowResult } from './report.ts';
import { RoleGiver } from './role-giver.ts';
import { failed, invalid, type Row, type UserRow } from './rows.ts';
import { lockNamesakes, type StoredUser } from './stored-users.ts';

/** What is to be written for one row. Without `stored`, the user is new and `changes` is the whole of it. */
export interface Write {
  user_id: string;
  stored?: StoredUser;
  changes: Changes;
  roleIds: string[];
  factors: PortableFactor[];
}

export interface Step {
  result: RowResult;
  write?: Write;
}

type Owners = Record<
  'user_id' | 'email' | 'username' | 'phone_number',
  ReadonlyMap<string | null | undefined, StoredUser>
>;

/** What is stored of a batch's users. */
interface Known {
  owners: Owners;
  roles: RoleGiver;
  factors: FactorGiver;
}

function match(owners: Owners, { user_id, email, username }: IncomingUser): StoredUser | undefined {
  if (user_id) return owners.user_id.get(user_id);
  return email ? owners.email.get(email) : owners.username.get(username);
}

function belongsTo(owner: StoredUser): string {
  return isUnclaimed(owner)
    ? `belongs to the unconfirmed sign-up ${owner.user_id}, which may be a stranger's; delete that user and import again`
    : `belongs to the user ${owner.user_id}`;
}

function changesSignIn({ stored, changes, factors }: Write): boolean {
  if (!stored) return false;
  return factors.length > 0 || 'unclaimed' in changes || CONTROLLING_FIELDS.some((name) => name in changes);
}

/** Decides what each row of an import does, a batch at a time. It writes nothing, so a dry run uses it as it is. */
export class Planner {
  /** A dry run leaves them unblocked in the database, where a later batch would count on them. */
  readonly #blockedAdministrators = new Set<string>();

  constructor(private readonly upsert: boolean) {}

  async plan(change: Change, rows: Row[]): Promise<Step[]> {
    const users = rows.flatMap((row) => ('user' in row ? row.user : []));
    const namesakes = await lockNamesakes(change.tx, users);
    const by = (name: keyof Owners, among = namesakes): Owners['email'] =>
      new Map(among.map((user) => [user[name], user]));
    // Anybody can put a number in a profile, so only a verified one has an owner.
    const verified = namesakes.filter((user) => user.phone_verified);
    const owners = {
      user_id: by('user_id'),
      email: by('email'),
      username: by('username'),
      phone_number: by('phone_number', verified),
    };
    const roleNames = users.flatMap((user) => user.roles ?? []);
    const roles = await RoleGiver.load(
      change,
      roleNames,
      namesakes.map((user) => user.user_id),
    );
    const factors = await FactorGiver.load(
      change,
      users.flatMap((user) => (user.mfa_factors && match(owners, user)?.user_id) ?? []),
    );

    const known = { owners, roles, factors };
    const taken = new Set<StoredUser>();
    const steps = rows.map((row) => ('user' in row ? this.#step(change, row, known, taken) : { result: row }));
    await this.#refuseTakeovers(change, steps);
    await this.#keepAnAdministrator(change, steps);
    return steps;
  }

  #step({ vault }: Change, row: UserRow, known: Known, taken: Set<StoredUser>): Step {
    const { line, format, user, notes } = row;
    const stored = match(known.owners, user);
    const fault = this.#obstacle(row, stored, known.owners);
    if (fault) return { result: failed(row, fault) };
    // One row may name a user by id and another by address.
    if (stored && taken.has(stored))
      return { result: failed(row, { code: 'DUPLICATED_USER', message: 'an earlier row is for the same user' }) };
    if (stored) taken.add(stored);

    try {
      const changes = stored ? changesTo(vault, stored, user, notes) : newUser(vault, user, notes);
      const { user_id } = stored ?? (changes as StoredUser);
      const roleIds = known.roles.gains(user_id, user.roles ?? [], notes);
      const { mfa_factors = [] } = user;
      const factors = stored ? known.factors.gains(stored, changes, mfa_factors, notes) : mfa_factors;
      if (Object.keys(changes).length + roleIds.length + factors.length === 0)
        return { result: { line, format, outcome: 'unchanged', notes } };
      const outcome = stored ? 'updated' : 'inserted';
      return { result: { line, format, outcome, notes }, write: { user_id, stored, changes, roleIds, factors } };
    } catch (error) {
      if (!(error instanceof InvalidInput)) throw error;
      return { result: failed(row, invalid(error)) };
    }
  }

  #obstacle({ user }: UserRow, stored: StoredUser | undefined, owners: Owners): RowFault | undefined {
    if (stored && !this.upsert)
      return { code: 'DUPLICATED_USER', message: 'the user exists already, and upsert is off' };
    const number = loginNumber(user);
    if (!stored && !user.email && !user.username && !number && !kindOfUser(user.user_id ?? ''))
      return invalid({
        path: ['email'],
        message: 'is required, unless the user has a username, or a phone_number and an id that starts with sms|',
      });
    // The address on it is whatever the stranger chose, and a reset link would let them back in.
    if (stored && isUnclaimed(stored) && !user.user_id && !user.email)
      return { code: 'CONFLICT_USERNAME', path: 'username', message: belongsTo(stored) };
    // Two files may use one id for two people, and the second must not get into the first one's account.
    const name = stored?.email && user.email ? 'email' : 'username';
    if (stored?.[name] && user[name] && stored[name] !== user[name] && user.user_id) {
      const code = name === 'email' ? 'CONFLICT_EMAIL' : 'CONFLICT_USERNAME';
      return {
        code,
        path: name,
        message: 'is not the one that the user with this id has here, so nothing was changed',
      };
    }
    if (number && stored?.phone_number && stored.phone_number !== number && !(stored[name] && user[name]))
      return {
        code: 'DUPLICATED_USER',
        path: 'phone_number',
        message: 'is not the one that the user with this id has here, so nothing was changed',
      };
    // A number with two owners signs neither of them in.
    const holder = number && user.phone_verified && !stored?.phone_verified && owners.phone_number.get(number);
    if (holder) return { code: 'DUPLICATED_USER', path: 'phone_number', message: belongsTo(holder) };
    // Elsewhere anybody may have signed up with this address, and that password must not open the social account.
    const credential = user.hash ? 'a password' : user.mfa_factors?.length && 'a second factor';
    if (stored && !user.user_id && credential && !stored.password_hash && isSocial({ user_id: stored.user_id }))
      return {
        code: 'CONFLICT_EMAIL',
        path: 'email',
        message: `belongs to the user ${stored.user_id}; to give that user ${credential}, add the user_id`,
      };
    for (const path of ['email', 'username'] as const) {
      const owner = owners[path].get(user[path]);
      const code = path === 'email' ? 'CONFLICT_EMAIL' : 'CONFLICT_USERNAME';
      if (owner && owner !== stored) return { code, path, message: belongsTo(owner) };
    }
    return undefined;
  }

  async #refuseTakeovers(change: Change, steps: Step[]): Promise<void> {
    const controlling = steps.filter(({ write }) => write && changesSignIn(write));
    // Halving finds the few users who manage Keystead without asking about each of a thousand.
    const check = async (group: Step[]): Promise<void> => {
      try {
        await mayControlUsers(
          change,
          group.flatMap(({ write }) => write?.user_id ?? []),
        );
      } catch (error) {
        if (!(error instanceof Forbidden)) throw error;
        const [only] = group;
        if (only && group.length === 1) return refuse(only, error.message);
        await check(group.slice(0, group.length / 2));
        await check(group.slice(group.length / 2));
      }
    };
    if (controlling.length > 0) await check(controlling);
  }

  async #keepAnAdministrator({ tx }: Change, steps: Step[]): Promise<void> {
    const blocking = steps.filter(({ write }) => write?.stored && write.changes.blocked);
    if (blocking.length === 0) return;
    const holders = await tx.userRole.findMany({ where: { role: { is_system: true }, user: { blocked: false } } });
    const active = new Set(holders.map(({ user_id }) => user_id)).difference(this.#blockedAdministrators);
    for (const step of blocking) {
      const id = step.write?.user_id ?? '';
      if (!active.has(id)) continue;
      if (active.size === 1) {
        refuse(step, 'The last administrator cannot be blocked. Give the role to another user first.');
      } else {
        active.delete(id);
        this.#blockedAdministrators.add(id);
      }
    }
  }
}

function refuse(step: Step, message: string): void {
  const user = { user_id: step.write?.user_id, email: step.write?.stored?.email ?? undefined };
  step.result = failed({ ...step.result, user }, { code: 'FORBIDDEN', message });
  step.write = undefined;
}
