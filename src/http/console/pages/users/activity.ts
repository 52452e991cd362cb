import { listLog } from '../../../../core/audit/log.ts';
import { NotFound } from '../../../../core/directory/faults.ts';
import { getProfile } from '../../../../core/directory/user-lookup.ts';
import { listFactors, removeFactor, resetFactors } from '../../../../core/factors/factor-store.ts';
import { countRecoveryCodes } from '../../../../core/factors/recovery-codes.ts';
import { loginTimeOf } from '../../../../core/sessions/browser-sessions.ts';
import {
  endSession,
  getSession,
  getTokenFamily,
  listSessions,
  listTokenFamilies,
  revokeAccess,
  revokeTokenFamily,
} from '../../../../core/sessions/oversight.ts';
import { describeDevice } from '../../../account/devices.ts';
import { FACTOR_LABELS } from '../../../enrolment-screens.ts';
import type { Block } from '../../blocks.ts';
import { requireFreshIfOwn } from '../../guard.ts';
import { linkTo } from '../../links.ts';
import { pageOf } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';
import { eventTable } from '../logs.ts';
import { frame } from './frame.ts';

async function sessionTable(visit: Visit): Promise<Block> {
  const { rows, pager } = await pageOf(visit, listSessions(visit.db, { user_id: visit.id }));
  return {
    kind: 'table',
    title: 'Browser sessions',
    columns: ['Device', 'Signed in', 'Last active', ''],
    rows: rows.map((session) => {
      const device = describeDevice(session.user_agent);
      const controls = [{ label: 'End', action: 'end', target: session.id }];
      return [
        { text: device, note: session.ip ?? undefined },
        { time: loginTimeOf(visit.vault, session) },
        { time: session.updated_at },
        { of: device, controls },
      ];
    }),
    empty: 'The user is not signed in anywhere.',
    pager,
  };
}

async function tokenTable(visit: Visit): Promise<Block> {
  const { rows, pager } = await pageOf(visit, listTokenFamilies(visit.db, { user_id: visit.id }), { name: 'tokens' });
  return {
    kind: 'table',
    title: 'Refresh tokens',
    columns: ['Application', 'API', 'Since', ''],
    rows: rows.map(({ id, client, audience, created_at }) => [
      linkTo(visit, 'applications', client.client_id, visit.can('read:clients') ? client.name : client.client_id),
      audience ? { text: audience, look: 'code' } : undefined,
      { time: created_at },
      { of: client.client_id, controls: [{ label: 'Revoke', action: 'revoke', target: id }] },
    ]),
    empty: 'No application holds one.',
    pager,
  };
}

function requireOwn({ id }: Visit, thing: string, found: { id: string; user_id: string | null }): string {
  if (found.user_id !== id) throw new NotFound(thing, found.id);
  return found.id;
}

export const sessionsPage: ConsolePage = {
  path: '/users/:id/sessions',
  scopes: ['read:users', 'read:sessions'],
  view: async (visit) => ({
    ...frame(visit, await getProfile(visit.db, visit.id)),
    blocks: [
      await sessionTable(visit),
      visit.can('read:refresh_tokens') && (await tokenTable(visit)),
      {
        kind: 'tasks',
        danger: true,
        tasks: [
          {
            title: 'Sign out everywhere',
            about: 'Ends every session and revokes every refresh token.',
            label: 'Sign out',
            action: 'everywhere',
          },
        ],
      },
    ],
  }),
  actions: {
    end: {
      scopes: ['delete:sessions'],
      ask: async () => ({
        title: 'End this session?',
        about: 'That browser is signed out. Refresh tokens go on working.',
        label: 'End it',
      }),
      async run(visit) {
        await visit.change(async (change) =>
          endSession(change, requireOwn(visit, 'session', await getSession(change.tx, visit.posted('target'))), 'kept'),
        );
        return { message: 'The session has been ended.' };
      },
    },
    revoke: {
      scopes: ['delete:refresh_tokens'],
      ask: async () => ({
        title: 'Revoke this refresh token?',
        about: 'The application must sign the user in again.',
        label: 'Revoke',
      }),
      async run(visit) {
        await visit.change(async (change) =>
          revokeTokenFamily(
            change,
            requireOwn(visit, 'refresh token', await getTokenFamily(change.tx, visit.posted('target'))),
          ),
        );
        return { message: 'The refresh token has been revoked.' };
      },
    },
    everywhere: {
      scopes: ['delete:sessions', 'delete:refresh_tokens'],
      ask: async () => ({
        title: 'Sign this user out everywhere?',
        about: 'They must sign in again on every device and in every application.',
        label: 'Sign them out',
      }),
      async run(visit) {
        await visit.change((change) => revokeAccess(change, visit.id));
        return { message: 'The user has been signed out everywhere.' };
      },
    },
  },
};

export const factorsPage: ConsolePage = {
  path: '/users/:id/factors',
  scopes: ['read:users', 'read:authentication_methods'],
  async view(visit) {
    const { db, vault, id } = visit;
    const user = await getProfile(db, id);
    const factors = await listFactors(db, vault, id);
    return {
      ...frame(visit, user),
      blocks: [
        {
          kind: 'table',
          title: 'Second factors',
          about: factors.length > 0 ? `Recovery codes left: ${await countRecoveryCodes(db, id)}.` : undefined,
          columns: ['Factor', 'Added', 'Last used', ''],
          rows: factors.map((factor) => {
            const { label } = FACTOR_LABELS[factor.type];
            const controls = [{ label: 'Remove', action: 'remove', target: factor.id }];
            return [
              {
                text: factor.suspended ? `${label}, suspended since a password reset` : label,
                note: 'address' in factor ? factor.address : undefined,
              },
              { time: factor.created_at },
              { time: factor.last_used_at },
              { of: label, controls },
            ];
          }),
          empty: `None. Users add their own at ${visit.issuer.url('/account')}.`,
        },
        factors.length > 0 && {
          kind: 'tasks',
          danger: true,
          tasks: [
            {
              title: 'Reset them all',
              about: 'For a user who has lost them. The recovery codes go too, and the user is signed out.',
              label: 'Reset',
              action: 'reset',
            },
          ],
        },
      ],
    };
  },
  actions: {
    remove: {
      scopes: ['delete:authentication_methods'],
      ask: async () => ({
        title: 'Remove this second factor?',
        about: 'If it is the last, the password alone will open the account.',
        label: 'Remove',
      }),
      async run(visit) {
        requireFreshIfOwn(visit);
        await visit.change(async (change) =>
          removeFactor(change, await getProfile(change.tx, visit.id), visit.posted('target')),
        );
        return { message: 'The second factor has been removed.' };
      },
    },
    reset: {
      scopes: ['delete:authentication_methods'],
      ask: async () => ({
        title: 'Reset every second factor?',
        about: 'The password alone will then open the account, so be sure who is asking.',
        label: 'Reset',
      }),
      async run(visit) {
        requireFreshIfOwn(visit);
        await visit.change(async (change) => resetFactors(change, await getProfile(change.tx, visit.id)));
        return { message: 'The second factors have been reset.' };
      },
    },
  },
};

export const historyPage: ConsolePage = {
  path: '/users/:id/history',
  scopes: ['read:users', 'read:logs'],
  view: async (visit) => ({
    ...frame(visit, await getProfile(visit.db, visit.id)),
    blocks: [
      await eventTable(
        visit,
        listLog(visit.db, { user_id: visit.id }, 'newest'),
        'The log has nothing on this user. Events appear as they sign in.',
        'Application',
      ),
    ],
  }),
};
