import { databaseConnection } from '../../../../core/directory/connections.ts';
import { Conflict } from '../../../../core/directory/faults.ts';
import type { Listing } from '../../../../core/directory/listing.ts';
import { loginName, type Profile } from '../../../../core/directory/user-schema.ts';
import { listUsers } from '../../../../core/directory/user-search.ts';
import { createUser } from '../../../../core/directory/users.ts';
import { hashNewPassword } from '../../../../core/signin/new-password.ts';
import type { Group } from '../../blocks.ts';
import { faultAt, readForm, tryQuery } from '../../inputs.ts';
import { linkTo, pathOf } from '../../links.ts';
import { creationView, pageOf, searchForm } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { statusOf } from './frame.ts';

/** Plain text is tried as each of these in turn. Only the last reads every user; the others have an index. */
function readings(text: string): string[] {
  const literal = text.replace(/[^\p{L}\d]/gu, '\\$&');
  if (/^[^@\s|]+@[^@\s]+\.\w{2,}$/.test(text)) return [`email:${literal}*`];
  return [
    `email:${literal}*`,
    `user_id:${literal}`,
    `username:${literal}*`,
    `phone_number:${literal}`,
    `name:*${literal}* OR email:*${literal}*`,
  ];
}

async function search({ db }: Visit, text: string): Promise<Listing<Profile>> {
  const connection = await databaseConnection(db);
  if (!text) return listUsers(db, connection, { sort: 'created_at:-1' }, 'offset');
  const listings = (/[:*]/.test(text) ? [text] : readings(text)).map((q) => listUsers(db, connection, { q }, 'offset'));
  for (const listing of listings.slice(0, -1))
    if ((await listing.rows({ skip: 0, take: 1 })).length > 0) return listing;
  return listings.at(-1) as Listing<Profile>;
}

export const usersPage: ConsolePage = {
  path: '/users',
  scopes: ['read:users'],
  async view(visit) {
    const q = visit.query('q');
    const found = await tryQuery(visit, () =>
      faultAt(
        'q',
        search(visit, q).then((listing) => pageOf(visit, listing)),
      ),
    );
    const mayCreate = visit.can('create:users');
    return {
      title: 'Users',
      about: q ? undefined : 'The newest come first.',
      links: [
        mayCreate && { label: 'Create user', href: visit.url('/new/user') },
        mayCreate && { label: 'Import', href: visit.url('/import') },
      ],
      blocks: [
        searchForm('Address, name or ID', 'Or a query, such as blocked:true or app_metadata.plan:gold'),
        found && {
          kind: 'table',
          columns: ['User', 'Status', 'Logins', 'Last login'],
          rows: found.rows.map((user) => [
            linkTo(visit, 'users', user.user_id, loginName(user), user.name ?? undefined),
            statusOf(user),
            String(user.logins_count),
            { time: user.last_login },
          ]),
          empty: 'No user matches. Try the start of an address, or a part of a name.',
          pager: found.pager,
        },
      ],
    };
  },
};

/** The service says only that the user or the username exists. */
export function atLoginName(error: unknown): never {
  if (!(error instanceof Conflict) || !/already/.test(error.message)) throw error;
  throw new Conflict([error.message.includes('username') ? 'username' : 'email'], 'is another user’s');
}

const NEW: Group[] = [
  {
    inputs: [
      { kind: 'text', name: 'email', label: 'Email address', required: true },
      { kind: 'text', name: 'name', label: 'Name' },
      {
        kind: 'password',
        name: 'password',
        label: 'Password',
        hint: 'At least 8 characters. Or leave it empty, and give the user a link from their page.',
      },
      { kind: 'switch', name: 'email_verified', label: 'The address is known to be theirs' },
    ],
  },
];

export const newUserPage: ConsolePage = {
  path: '/new/user',
  scopes: ['read:users', 'create:users'],
  view: creationView('Create a user', { label: 'Users', path: '/users' }, NEW),
  actions: {
    create: {
      scopes: ['create:users'],
      async run(visit) {
        const { password, name, ...profile } = readForm<{ email: string; name: string; password: string }>(visit, NEW);
        const hashed = password ? await hashNewPassword(visit.passwords, password) : undefined;
        const id = await visit
          .change((change) => createUser(change, { ...profile, ...(name && { name }) }, hashed))
          .catch(atLoginName);
        return { message: 'The user has been created.', to: pathOf('users', id) };
      },
    },
  },
};
