import { upstreamUserId } from '../../../../core/directory/strategies.ts';
import { labelOf } from '../../../../core/directory/upstream-schema.ts';
import { getLinkedProfile } from '../../../../core/directory/user-lookup.ts';
import { removableIdentities, unlinkIdentity } from '../../../../core/federation/identities.ts';
import { requireFreshIfOwn } from '../../guard.ts';
import { linkTo } from '../../links.ts';
import type { ConsolePage } from '../../page.ts';
import { frame } from './frame.ts';

export const identitiesPage: ConsolePage = {
  path: '/users/:id/identities',
  scopes: ['read:users'],
  async view(visit) {
    const user = await getLinkedProfile(visit.db, visit.id);
    const removable = removableIdentities(user);
    return {
      ...frame(visit, user),
      blocks: [
        {
          kind: 'table',
          columns: ['Connection', 'Account', ''],
          rows: user.identities.map((identity) => {
            const { connection, connection_id, subject, email } = identity;
            const unlink = { label: 'Unlink', action: 'unlink', target: upstreamUserId(connection, subject) };
            return [
              linkTo(visit, 'connections', connection_id, labelOf(connection)),
              { text: email ?? subject, note: email ? subject : undefined },
              { of: labelOf(connection), controls: [removable.includes(identity) && unlink] },
            ];
          }),
          empty: 'This user has no account at an upstream connection. They can link one on their account page.',
        },
      ],
    };
  },
  actions: {
    unlink: {
      scopes: ['update:users'],
      ask: async () => ({
        title: 'Unlink this account?',
        about: 'The user loses the roles that its groups gave, and is signed out everywhere.',
        label: 'Unlink',
      }),
      async run(visit) {
        requireFreshIfOwn(visit);
        await visit.change((change) => unlinkIdentity(change, visit.id, visit.posted('target')));
        return { message: 'The account has been unlinked.' };
      },
    },
  },
};
