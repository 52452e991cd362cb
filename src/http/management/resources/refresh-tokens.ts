import { z } from 'zod';
import { type Client, refreshPolicy } from '../../../core/directory/client-schema.ts';
import { getProfile } from '../../../core/directory/user-lookup.ts';
import {
  getTokenFamily,
  listTokenFamilies,
  revokeTokenFamiliesOf,
  revokeTokenFamily,
  type TokenFamily,
} from '../../../core/sessions/oversight.ts';
import { addSeconds } from '../../../platform/time.ts';
import { byCheckpoint, PAGING, page, pageOf } from '../paging.ts';
import { type Route, route } from '../route.ts';

const token = z.strictObject({
  id: z.string().describe('Stays the same when the token rotates'),
  user_id: z.string(),
  client_id: z.string(),
  session_id: z.string().optional(),
  created_at: z.iso.datetime(),
  idle_expires_at: z.iso.datetime().optional(),
  expires_at: z.iso.datetime(),
  rotating: z.boolean(),
  resource_servers: z.array(z.strictObject({ audience: z.string(), scopes: z.string() })),
});

function present({
  id,
  user_id,
  client_id,
  client,
  created_at,
  audience,
  scopes,
  refresh_tokens: [newest],
}: TokenFamily): z.input<typeof token> {
  const policy = refreshPolicy(client as Client);
  return {
    id,
    user_id,
    client_id,
    session_id: (newest?.payload as { sessionUid?: string } | undefined)?.sessionUid,
    created_at: created_at.toISOString(),
    idle_expires_at: newest?.expires_at.toISOString(),
    expires_at: addSeconds(policy.absoluteLifetime, created_at).toISOString(),
    rotating: policy.rotates,
    resource_servers: audience ? [{ audience, scopes: scopes.join(' ') }] : [],
  };
}

export const REFRESH_TOKEN_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/users/:id/refresh-tokens',
    summary: 'List the refresh tokens of a user',
    scopes: ['read:refresh_tokens'],
    query: PAGING,
    answer: pageOf('tokens', token),
    async handle({ db, params, query }) {
      const { user_id } = await getProfile(db, params.id);
      return page('tokens', listTokenFamilies(db, { user_id }), byCheckpoint(query), present);
    },
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/refresh-tokens',
    summary: 'Revoke every refresh token of a user',
    scopes: ['delete:refresh_tokens'],
    status: 202,
    handle: ({ change, params }) => change((c) => revokeTokenFamiliesOf(c, params.id)),
  }),
  route({
    method: 'GET',
    path: '/refresh-tokens/:id',
    summary: 'Get a refresh token',
    scopes: ['read:refresh_tokens'],
    answer: token,
    handle: async ({ db, params }) => present(await getTokenFamily(db, params.id)),
  }),
  route({
    method: 'DELETE',
    path: '/refresh-tokens/:id',
    summary: 'Revoke a refresh token',
    scopes: ['delete:refresh_tokens'],
    status: 202,
    handle: ({ change, params }) => change((c) => revokeTokenFamily(c, params.id)),
  }),
];
