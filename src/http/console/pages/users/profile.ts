import { issueTicket, sendVerification } from '../../../../core/accounts/tickets.ts';
import { Conflict } from '../../../../core/directory/faults.ts';
import { getProfile, hasPassword } from '../../../../core/directory/user-lookup.ts';
import { loginName, type Profile, type ProfileChanges } from '../../../../core/directory/user-schema.ts';
import { CONTROLLING_FIELDS, deleteUser, updateUser } from '../../../../core/directory/users.ts';
import { Wording } from '../../../../core/messages/wording.ts';
import { hashNewPassword } from '../../../../core/signin/new-password.ts';
import { clearUserBlocks, findUserBlocks } from '../../../../core/signin/user-blocks.ts';
import type { Block, Group } from '../../blocks.ts';
import { requireFreshIfOwn } from '../../guard.ts';
import { readChanges } from '../../inputs.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { frame } from './frame.ts';
import { atLoginName } from './list.ts';

function groups(user: Profile): Group[] {
  return [
    {
      title: 'Signing in',
      inputs: [
        {
          kind: 'text',
          name: 'email',
          label: 'Email address',
          value: user.email,
          hint: 'A new address counts as not verified.',
        },
        { kind: 'switch', name: 'email_verified', label: 'The address is verified', value: user.email_verified },
        { kind: 'text', name: 'username', label: 'Username', value: user.username },
        {
          kind: 'text',
          name: 'phone_number',
          label: 'Phone number',
          value: user.phone_number,
          placeholder: '+12025550143',
        },
        { kind: 'switch', name: 'phone_verified', label: 'The number is verified', value: user.phone_verified },
        {
          kind: 'password',
          name: 'password',
          label: 'New password',
          hint: 'Setting one signs the user out everywhere.',
        },
      ],
    },
    {
      title: 'Profile',
      inputs: [
        { kind: 'text', name: 'name', label: 'Name', value: user.name },
        { kind: 'text', name: 'given_name', label: 'Given name', value: user.given_name },
        { kind: 'text', name: 'family_name', label: 'Family name', value: user.family_name },
        { kind: 'text', name: 'nickname', label: 'Nickname', value: user.nickname },
        { kind: 'text', name: 'picture', label: 'Picture URL', value: user.picture },
      ],
    },
    {
      title: 'Metadata',
      about: 'JSON objects for your own use.',
      inputs: [
        {
          kind: 'json',
          name: 'user_metadata',
          label: 'User metadata',
          value: user.user_metadata,
          hint: 'Preferences. A sign-up may set these.',
        },
        {
          kind: 'json',
          name: 'app_metadata',
          label: 'App metadata',
          value: user.app_metadata,
          hint: 'What only you may set, such as a plan.',
        },
      ],
    },
  ];
}

/** An emptied field is removed. */
function asChanges(typed: Record<string, unknown>): ProfileChanges {
  return Object.fromEntries(Object.entries(typed).map(([name, value]) => [name, value === '' ? null : value]));
}

/** A tick vouches for the address or the number that the form showed, and not for one that has replaced it since. */
function refuseUnseen(visit: Visit, typed: Record<string, unknown>, stored: Profile): void {
  for (const [name, flag] of [
    ['email', 'email_verified'],
    ['phone_number', 'phone_verified'],
  ] as const) {
    if (typed[flag] && !(name in typed) && visit.posted(name) !== (stored[name] ?? ''))
      throw new Conflict([name], 'This has been changed since you opened the page. Open it again.');
  }
}

function tasks(visit: Visit, user: Profile, isThrottled: boolean): Block[] {
  const mayVerify = visit.reach.mail && Boolean(user.email) && !user.email_verified;
  return [
    {
      kind: 'tasks',
      title: 'Help this user',
      tasks: [
        {
          title: 'A link to choose a password',
          about: 'For you to pass on. It works once, within 5 days.',
          label: 'Make a link',
          action: 'link',
        },
        ...(mayVerify
          ? [
              {
                title: 'Confirm the address',
                about: 'Mails the user a link.',
                label: 'Send the mail',
                action: 'verify',
              },
            ]
          : []),
        {
          title: 'Give back failed attempts',
          about: isThrottled
            ? 'The user has run out of attempts at the password.'
            : 'For a user who has run out of attempts at the password or at codes.',
          label: 'Give them back',
          action: 'forgive',
        },
      ],
    },
    {
      kind: 'tasks',
      danger: true,
      tasks: [
        user.blocked
          ? { title: 'Unblock this user', about: 'They can sign in again.', label: 'Unblock', action: 'unblock' }
          : {
              title: 'Block this user',
              about: 'Signs them out everywhere and keeps them out.',
              label: 'Block',
              action: 'block',
            },
        {
          title: 'Delete this user',
          about: 'With their roles, sessions and second factors.',
          label: 'Delete',
          action: 'delete',
        },
      ],
    },
  ];
}

const nameOf = async ({ db, id }: Visit): Promise<string> => loginName(await getProfile(db, id));

export const userPage: ConsolePage = {
  path: '/users/:id',
  scopes: ['read:users'],
  async view(visit) {
    const user = await getProfile(visit.db, visit.id);
    const blocks = await findUserBlocks(visit.throttle, user);
    return {
      ...frame(visit, user),
      blocks: [
        blocks.length > 0 && {
          kind: 'notice',
          tone: 'warn',
          text: `Out of password attempts from ${blocks
            .slice(0, 5)
            .map(({ ip }) => ip)
            .join(', ')}.`,
        },
        {
          kind: 'facts',
          facts: [
            ['Created', { time: user.created_at }],
            ['Last login', { time: user.last_login }],
            ['From', user.last_ip ?? 'Nowhere yet'],
            ['Logins', String(user.logins_count)],
            ['Password', (await hasPassword(visit.db, user.user_id)) ? 'Set' : 'None'],
          ],
        },
        { kind: 'form', action: 'save', groups: groups(user), submit: 'Save' },
        ...tasks(visit, user, blocks.length > 0),
      ],
    };
  },
  actions: {
    save: {
      scopes: ['update:users'],
      async run(visit) {
        const { password, ...typed } = readChanges<{ password?: string }>(
          visit,
          groups(await getProfile(visit.db, visit.id)),
        );
        if (password || CONTROLLING_FIELDS.some((name) => name in typed)) requireFreshIfOwn(visit);
        const hashed = password ? await hashNewPassword(visit.passwords, password) : undefined;
        await visit
          .change(async (change) => {
            refuseUnseen(visit, typed, await getProfile(change.tx, visit.id));
            await updateUser(change, visit.id, asChanges(typed), hashed);
          })
          .catch(atLoginName);
        return { message: 'The user has been saved.' };
      },
    },
    link: {
      scopes: ['create:user_tickets'],
      async run(visit) {
        requireFreshIfOwn(visit);
        const value = await visit.change(async (change) =>
          issueTicket(
            change,
            visit.issuer,
            await getProfile(change.tx, visit.id),
            { kind: 'reset', provesAddress: false },
            {},
          ),
        );
        return { message: 'Whoever has this link can set the user’s password.', secret: { label: 'Link', value } };
      },
    },
    verify: {
      scopes: ['update:users'],
      async run(visit) {
        const wording = await Wording.of(visit);
        await visit.change(async (change) =>
          sendVerification(change, visit.issuer, wording, await getProfile(change.tx, visit.id)),
        );
        return { message: 'The mail is on its way.' };
      },
    },
    forgive: {
      scopes: ['update:users'],
      async run(visit) {
        await visit.change(async (change) =>
          clearUserBlocks(change, visit.throttle, await getProfile(change.tx, visit.id)),
        );
        return { message: 'The user has all their attempts again.' };
      },
    },
    block: {
      scopes: ['update:users'],
      ask: async (visit) => ({
        title: `Block ${await nameOf(visit)}?`,
        about: 'Every session and refresh token of theirs ends now.',
        label: 'Block',
      }),
      async run(visit) {
        await visit.change((change) => updateUser(change, visit.id, { blocked: true }));
        return { message: 'The user has been blocked.' };
      },
    },
    unblock: {
      scopes: ['update:users'],
      async run(visit) {
        await visit.change((change) => updateUser(change, visit.id, { blocked: false }));
        return { message: 'The user has been unblocked.' };
      },
    },
    delete: {
      scopes: ['delete:users'],
      ask: async (visit) => ({
        title: `Delete ${await nameOf(visit)}?`,
        about: 'This cannot be undone. Their events stay in the log until they expire.',
        label: 'Delete',
      }),
      async run(visit) {
        await visit.change((change) => deleteUser(change, visit.id));
        return { message: 'The user has been deleted.', to: '/users' };
      },
    },
  },
};
