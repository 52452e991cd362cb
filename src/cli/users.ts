import type { Command } from 'commander';
import type { Change } from '../core/directory/change.ts';
import { databaseConnection } from '../core/directory/connections.ts';
import type { Adjustment } from '../core/directory/holdings.ts';
import { findPermissions, heldBy, permissionLabel } from '../core/directory/permission-references.ts';
import { getRole } from '../core/directory/roles.ts';
import { getLinkedProfile, getProfile, getProfileByAnyName } from '../core/directory/user-lookup.ts';
import { loginName, profileChangesSchema } from '../core/directory/user-schema.ts';
import { listUsers } from '../core/directory/user-search.ts';
import { viewUser } from '../core/directory/user-view.ts';
import { adjustRoles, createUser, deleteUser, updateUser } from '../core/directory/users.ts';
import { resetFactors } from '../core/factors/factor-store.ts';
import { viewFactors } from '../core/factors/factor-view.ts';
import { revokeAccess } from '../core/sessions/oversight.ts';
import { clearUserBlocks, findUserBlocks } from '../core/signin/user-blocks.ts';
import { assignment, edit, given, repeated, report, SET_OPTION, show, subcommand, wholeNumber } from './everyday.ts';
import { answer, type JsonOption, table, warn } from './output.ts';
import { obtainPassword, PASSWORD_OPTION, type PasswordOption } from './passwords.ts';
import { inSession, type Session } from './session.ts';
import { define as defineExport } from './users-export.ts';
import { define as defineImport } from './users-import.ts';

const FIELDS = assignment(Object.keys(profileChangesSchema.shape));

export function define(command: Command): void {
  defineImport(command.command('import'));
  defineExport(command.command('export'));

  command.addHelpText('after', '\nA <user> is an address, a username or an id.');

  subcommand(command, 'list [search]', 'list users, or those that match a search such as email:ann*')
    .option('--limit <count>', 'how many at most', wholeNumber, 50)
    .action(list);
  subcommand(command, 'show <user>', 'show a user, with roles, permissions and second factors').action(
    (name: string, options: JsonOption) => show(options, (session) => describe(session, name)),
  );
  subcommand(command, 'create <email>', 'create a user')
    .option('--name <name>', "the user's full name")
    .option('--role <name>', 'a role to give. May be repeated', repeated)
    .option(...SET_OPTION, FIELDS)
    .option(...PASSWORD_OPTION)
    .action(create);
  subcommand(command, 'update <user>', "change a user's profile or metadata")
    .requiredOption(...SET_OPTION, FIELDS)
    .action((name: string, options: JsonOption & { set: object }) =>
      editUser(name, options, (change, id) => updateUser(change, id, options.set)),
    );
  subcommand(command, 'set-password <user>', 'give a user a new password, which signs them out everywhere')
    .option(...PASSWORD_OPTION)
    .action(setPassword);

  for (const how of ['add', 'remove'] as const) {
    subcommand(command, `${how}-role <user> <roles...>`, `${how} roles, by name`).action(
      (name: string, roles: string[], options: JsonOption) =>
        editUser(name, options, (change, id) => adjustNamedRoles(change, id, how, roles)),
    );
  }
  subcommand(command, 'block <user>', 'sign a user out everywhere and keep them out').action(
    (name: string, options: JsonOption) =>
      editUser(name, options, (change, id) => updateUser(change, id, { blocked: true })),
  );
  subcommand(command, 'unblock <user>', 'let a user in again, also after too many wrong passwords or codes').action(
    unblock,
  );
  subcommand(
    command,
    'reset-mfa <user>',
    "remove a user's second factors and recovery codes, and sign them out",
  ).action((name: string, options: JsonOption) =>
    editUser(name, options, async (change, id) => resetFactors(change, await getProfile(change.tx, id))),
  );
  subcommand(command, 'sign-out <user>', 'end every session and token of a user').action(
    (name: string, options: JsonOption) => editUser(name, options, revokeAccess),
  );
  subcommand(command, 'delete <user>', 'delete a user').action((name: string, options: JsonOption) =>
    editUser(name, options, deleteUser),
  );
}

function editUser(
  name: string,
  options: JsonOption,
  work: (change: Change, id: string) => Promise<void>,
): Promise<void> {
  return edit(options, async (change) => work(change, (await getProfileByAnyName(change.tx, name)).user_id));
}

async function adjustNamedRoles(change: Change, id: string, how: Adjustment, names: string[]): Promise<void> {
  const ids: string[] = [];
  for (const name of names) ids.push((await getRole(change.tx, { name })).id);
  await adjustRoles(change, id, how, ids);
}

function list(q: string | undefined, options: JsonOption & { limit: number }): Promise<void> {
  return inSession(async ({ db }) => {
    const connection = await databaseConnection(db);
    const found = await listUsers(db, connection, { q }, 'offset').rows({ skip: 0, take: options.limit + 1 });
    const users = found.slice(0, options.limit);
    const rows = users.map((user) => [
      loginName(user),
      user.user_id,
      user.name ?? '',
      user.last_login?.toISOString() ?? 'never',
      user.blocked ? 'blocked' : '',
    ]);
    answer(
      options,
      users.map((user) => viewUser(user, connection)),
      table([['USER', 'ID', 'NAME', 'LAST LOGIN', ''], ...rows]),
    );
    if (found.length > users.length) warn(`there are more than these ${users.length}; search, or raise --limit`);
  });
}

async function describe({ db, vault, throttle }: Session, name: string): Promise<object> {
  const user = await getProfileByAnyName(db, name);
  const { user_id } = user;
  const roles = await db.role.findMany({ where: { users: { some: { user_id } } }, orderBy: { name: 'asc' } });
  return {
    ...viewUser(await getLinkedProfile(db, user_id), await databaseConnection(db)),
    roles: roles.map((role) => role.name),
    permissions: (await findPermissions(db, heldBy({ user_id }))).map(permissionLabel),
    factors: await viewFactors(db, vault, user_id),
    blocked_for: await findUserBlocks(throttle, user),
  };
}

function create(
  email: string,
  options: JsonOption & PasswordOption & { name?: string; role?: string[]; set?: object },
): Promise<void> {
  return inSession(async (session) => {
    const { hashed, generated } = await obtainPassword(session, options);
    await report(session, options, async (change) => {
      const user_id = await createUser(change, { ...options.set, ...given({ email, name: options.name }) }, hashed);
      await adjustNamedRoles(change, user_id, 'add', options.role ?? []);
      return { user_id, password: generated };
    });
  });
}

function setPassword(name: string, options: JsonOption & PasswordOption): Promise<void> {
  return inSession(async (session) => {
    const { hashed, generated } = await obtainPassword(session, options);
    await report(session, options, async (change) => {
      await updateUser(change, (await getProfileByAnyName(change.tx, name)).user_id, {}, hashed);
      return { password: generated };
    });
  });
}

function unblock(name: string, options: JsonOption): Promise<void> {
  return inSession((session) =>
    report(session, options, async (change) => {
      const user = await getProfileByAnyName(change.tx, name);
      await updateUser(change, user.user_id, { blocked: false });
      await clearUserBlocks(change, session.throttle, user);
    }),
  );
}
