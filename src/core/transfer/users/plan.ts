import { mayControlUsers } from '../../directory/authority.ts';
import type { Change } from '../../directory/change.ts';
import { Forbidden, InvalidInput } from '../../directory/faults.ts';
import { CONTROLLING_FIELDS } from '../../directory/users.ts';
import { isSocial } from './incoming-user.ts';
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
}

export interface Step {
  result: RowResult;
  write?: Write;
}

type Owners = Record<'user_id' | 'email' | 'username', ReadonlyMap<string | null | undefined, StoredUser>>;

/** Decides what each row of an import does, a batch at a time. It writes nothing, so a dry run uses it as it is. */
export class Planner {
  /** A dry run leaves them unblocked in the database, where a later batch would count on them. */
  readonly #blockedAdministrators = new Set<string>();

  constructor(private readonly upsert: boolean) {}

  async plan(change: Change, rows: Row[]): Promise<Step[]> {
    const users = rows.flatMap((row) => ('user' in row ? row.user : []));
    const namesakes = await lockNamesakes(change.tx, users);
    const by = (name: keyof Owners): Owners['email'] => new Map(namesakes.map((user) => [user[name], user]));
    const owners = { user_id: by('user_id'), email: by('email'), username: by('username') };
    const roleNames = users.flatMap((user) => user.roles ?? []);
    const roles = await RoleGiver.load(
      change,
      roleNames,
      namesakes.map((user) => user.user_id),
    );

    const taken = new Set<StoredUser>();
    const steps = rows.map((row) => ('user' in row ? this.#step(change, row, owners, roles, taken) : { result: row }));
    await this.#refuseTakeovers(change, steps);
    await this.#keepAnAdministrator(change, steps);
    return steps;
  }

  #step({ vault }: Change, row: UserRow, owners: Owners, roles: RoleGiver, taken: Set<StoredUser>): Step {
    const { line, format, user, notes } = row;
    const stored = user.user_id
      ? owners.user_id.get(user.user_id)
      : (owners.email.get(user.email) ?? (user.email ? undefined : owners.username.get(user.username)));
    const fault = this.#obstacle(row, stored, owners);
    if (fault) return { result: failed(row, fault) };
    // One row may name a user by id and another by address.
    if (stored && taken.has(stored))
      return { result: failed(row, { code: 'DUPLICATED_USER', message: 'an earlier row is for the same user' }) };
    if (stored) taken.add(stored);

    try {
      const changes = stored ? changesTo(vault, stored, user, notes) : newUser(vault, user, notes);
      const { user_id } = stored ?? (changes as StoredUser);
      const roleIds = roles.gains(user_id, user.roles ?? [], notes);
      if (Object.keys(changes).length + roleIds.length === 0)
        return { result: { line, format, outcome: 'unchanged', notes } };
      const outcome = stored ? 'updated' : 'inserted';
      return { result: { line, format, outcome, notes }, write: { user_id, stored, changes, roleIds } };
    } catch (error) {
      if (!(error instanceof InvalidInput)) throw error;
      return { result: failed(row, invalid(error)) };
    }
  }

  #obstacle({ user }: UserRow, stored: StoredUser | undefined, owners: Owners): RowFault | undefined {
    if (stored && !this.upsert)
      return { code: 'DUPLICATED_USER', message: 'the user exists already, and upsert is off' };
    if (!stored && !user.email && !user.username)
      return invalid({ path: ['email'], message: 'is required, unless the user has a username' });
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
    // Elsewhere anybody may have signed up with this address, and that password must not open the social account.
    if (stored && !user.user_id && user.hash && !stored.password_hash && isSocial({ user_id: stored.user_id }))
      return {
        code: 'CONFLICT_EMAIL',
        path: 'email',
        message: `belongs to the user ${stored.user_id}; to give that user a password, add the user_id`,
      };
    for (const path of ['email', 'username'] as const) {
      const owner = owners[path].get(user[path]);
      const code = path === 'email' ? 'CONFLICT_EMAIL' : 'CONFLICT_USERNAME';
      if (owner && owner !== stored) return { code, path, message: `belongs to the user ${owner.user_id}` };
    }
    return undefined;
  }

  async #refuseTakeovers(change: Change, steps: Step[]): Promise<void> {
    const controlling = steps.filter(
      ({ write }) => write?.stored && CONTROLLING_FIELDS.some((name) => name in write.changes),
    );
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
