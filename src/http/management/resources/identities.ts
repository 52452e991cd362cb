import { z } from 'zod';
import { databaseConnection } from '../../../core/directory/connections.ts';
import { InvalidInput } from '../../../core/directory/faults.ts';
import * as field from '../../../core/directory/fields.ts';
import { storedSubject, userIdPrefix } from '../../../core/directory/strategies.ts';
import { listUpstreams } from '../../../core/directory/upstream-lookup.ts';
import { getLinkedProfile } from '../../../core/directory/user-lookup.ts';
import { identityView, type UserView, viewIdentities } from '../../../core/directory/user-view.ts';
import { findOwner, mergeIdentity, unlinkIdentity } from '../../../core/federation/identities.ts';
import type { Queries } from '../../../platform/database/connect.ts';
import { tolerate } from '../body.ts';
import { requireScope } from '../guard.ts';
import { type Route, route } from '../route.ts';

async function show(queries: Queries, id: string): Promise<UserView['identities']> {
  return viewIdentities(await getLinkedProfile(queries, id), (await databaseConnection(queries)).realms[0]);
}

export const IDENTITY_ROUTES: Route[] = [
  route({
    method: 'POST',
    path: '/users/:id/identities',
    summary: 'Link an upstream account to a user',
    description:
      'provider and user_id are the two sides of the first | in the id that the account would have. A user who has that id is deleted, which needs delete:users.',
    scopes: ['update:users'],
    body: z.object({
      provider: field.name,
      user_id: z.union([field.text(1000).min(1), z.int()], 'is required, as text or a number'),
      connection_id: field.name.optional(),
    }),
    tolerated: tolerate('', 'link_with'),
    answer: z.array(identityView),
    status: 201,
    handle: ({ change, vault, actor, params, body: { provider, user_id, connection_id } }) =>
      change(async (c) => {
        const id = `${provider}|${user_id}`;
        const [upstream, another] = (
          await listUpstreams(c.tx, vault, { strategy: provider, ...(connection_id && { id: connection_id }) })
        ).filter((each) => id.startsWith(userIdPrefix(each)) && id !== userIdPrefix(each));
        if (!upstream)
          throw new InvalidInput(['provider'], `no upstream connection gives ids such as ${id.slice(0, 300)}`);
        if (another)
          throw new InvalidInput(['connection_id'], 'is required, since several connections have this strategy');
        const given = id.slice(userIdPrefix(upstream).length);
        const subject = /^~[\w-]{43}$/.test(given) ? given : storedSubject(upstream, given);
        if (
          id !== params.id &&
          (await findOwner(c.tx, upstream, subject))?.user_id === userIdPrefix(upstream) + subject
        )
          requireScope(actor, ['delete:users']);
        await mergeIdentity(c, params.id, upstream, subject);
        return show(c.tx, params.id);
      }),
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/identities/:provider/:user_id',
    summary: 'Unlink an upstream account',
    description: 'The user loses the roles that its groups gave, and is signed out everywhere.',
    scopes: ['update:users'],
    answer: z.array(identityView),
    handle: ({ change, params }) =>
      change(async (c) => {
        await unlinkIdentity(c, params.id, `${params.provider}|${params.user_id}`);
        return show(c.tx, params.id);
      }),
  }),
];
