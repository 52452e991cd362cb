import { z } from 'zod';
import { findProfileByAnyName, getProfile } from '../../../core/directory/user-lookup.ts';
import { clearUserBlocks, findUserBlocks } from '../../../core/signin/user-blocks.ts';
import { type Route, route } from '../route.ts';

const blocks = z.strictObject({ blocked_for: z.array(z.strictObject({ identifier: z.string(), ip: z.string() })) });
const options = z.object({ consider_brute_force_enablement: z.boolean().optional().describe('Makes no difference') });
const byIdentifier = options.extend({ identifier: z.string().min(1).describe('An address or a username') });

export const USER_BLOCK_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/user-blocks/:id',
    summary: 'List the addresses from which a user has run out of password attempts',
    scopes: ['read:users'],
    query: options,
    answer: blocks,
    handle: async ({ db, throttle, params }) => ({
      blocked_for: await findUserBlocks(throttle, await getProfile(db, params.id)),
    }),
  }),
  route({
    method: 'DELETE',
    path: '/user-blocks/:id',
    summary: 'Give a user their attempts at passwords and codes back',
    description: 'This does not undo blocked: true.',
    scopes: ['update:users'],
    handle: ({ change, throttle, params }) =>
      change(async (c) => clearUserBlocks(c, throttle, await getProfile(c.tx, params.id))),
  }),
  route({
    method: 'GET',
    path: '/user-blocks',
    summary: 'List those addresses, by what the user types',
    scopes: ['read:users'],
    query: byIdentifier,
    answer: blocks,
    async handle({ db, throttle, query }) {
      const user = await findProfileByAnyName(db, query.identifier);
      return { blocked_for: user ? await findUserBlocks(throttle, user) : [] };
    },
  }),
  route({
    method: 'DELETE',
    path: '/user-blocks',
    summary: 'Give the attempts back, by what the user types',
    scopes: ['update:users'],
    query: byIdentifier,
    handle: ({ change, throttle, query }) =>
      change(async (c) => {
        const user = await findProfileByAnyName(c.tx, query.identifier);
        if (user) await clearUserBlocks(c, throttle, user);
      }),
  }),
];
