import { z } from 'zod';
import { sendVerification } from '../../../core/accounts/tickets.ts';
import type { Change } from '../../../core/directory/change.ts';
import { databaseConnection, requireConnection } from '../../../core/directory/connections.ts';
import { normaliseEmail } from '../../../core/directory/fields.ts';
import { findByShownEmail, getLinkedProfile, getProfile } from '../../../core/directory/user-lookup.ts';
import { newUserSchema, password, profileChangesSchema } from '../../../core/directory/user-schema.ts';
import { listUsers, USER_SORTS } from '../../../core/directory/user-search.ts';
import { type UserView, userView, viewUser } from '../../../core/directory/user-view.ts';
import { createUser, deleteUser, updateUser } from '../../../core/directory/users.ts';
import { Wording } from '../../../core/messages/wording.ts';
import { hashNewPassword } from '../../../core/signin/new-password.ts';
import type { Queries } from '../../../platform/database/connect.ts';
import { tolerate } from '../body.ts';
import { requireScope } from '../guard.ts';
import { FIELDS, PAGING, page, pageOf, pagingOf, pickFields } from '../paging.ts';
import { badQuery } from '../query.ts';
import { type Call, type Route, route } from '../route.ts';

const tolerated = tolerate('verify_phone_number verify_password client_id');
const verify_email = z.boolean().optional().describe('Mails a link to confirm the address, unless it is verified');

async function verifier(
  call: Pick<Call, 'catalog' | 'issuer' | 'phrases'>,
  isAsked = false,
): Promise<(change: Change, id: string) => Promise<void>> {
  const wording = await Wording.of(call);
  return async (change, id) => {
    const user = isAsked && (await getProfile(change.tx, id));
    if (!user || user.email_verified) return;
    if (change.reach.mail && user.email) await sendVerification(change, call.issuer, wording, user);
    else change.notes.push('verify_email has no effect without SMTP_URL and an address');
  };
}

async function showUser(queries: Queries, id: string): Promise<UserView> {
  return viewUser(await getLinkedProfile(queries, id), await databaseConnection(queries));
}

export const USER_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/users',
    summary: 'List or search users',
    scopes: ['read:users'],
    query: PAGING.extend(FIELDS.shape).extend({
      q: z.string().optional().describe('Such as email:ann* AND app_metadata.plan:gold'),
      sort: z
        .string()
        .optional()
        .describe(`FIELD:1 or FIELD:-1, by ${USER_SORTS.join(', ')}`),
      connection: z.string().optional(),
      search_engine: z.enum(['v2', 'v3']).optional().describe('Makes no difference'),
      primary_order: z.boolean().optional().describe('Makes no difference'),
    }),
    answer: pageOf('users', userView),
    async handle({ db, query }) {
      const connection = await databaseConnection(db);
      const upstream = connection.realms.includes(query.connection ?? connection.name) ? undefined : query.connection;
      if (upstream && (await db.connection.count({ where: { name: upstream } })) === 0)
        throw badQuery(['connection'], 'no connection has this name');
      return page('users', listUsers(db, connection, { ...query, upstream }, pagingOf(query)), query, (user) =>
        viewUser(user, connection),
      );
    },
  }),
  route({
    method: 'GET',
    path: '/users-by-email',
    summary: 'Find the users with an address',
    scopes: ['read:users'],
    query: FIELDS.extend({ email: z.string().min(1) }),
    answer: z.array(userView),
    async handle({ db, query }) {
      const connection = await databaseConnection(db);
      const users = await findByShownEmail(db, normaliseEmail(query.email));
      return users.map((user) => pickFields(viewUser(user, connection), query));
    },
  }),
  route({
    method: 'POST',
    path: '/users',
    summary: 'Create a user',
    description: 'A user needs an email or a username.',
    scopes: ['create:users'],
    body: newUserSchema.extend({ connection: z.string(), password: password.optional(), verify_email }),
    tolerated,
    answer: userView,
    status: 201,
    async handle({ db, change, passwords, catalog, issuer, phrases, body }) {
      const { connection, password: typed, verify_email: verifies, ...profile } = body;
      await requireConnection(db, connection, ['connection']);
      const hashed = typed ? await hashNewPassword(passwords, typed) : undefined;
      const verify = await verifier({ catalog, issuer, phrases }, verifies);
      return change(async (c) => {
        const id = await createUser(c, profile, hashed);
        await verify(c, id);
        return showUser(c.tx, id);
      });
    },
  }),
  route({
    method: 'GET',
    path: '/users/:id',
    summary: 'Get a user',
    scopes: ['read:users'],
    query: FIELDS,
    answer: userView,
    handle: async ({ db, params, query }) => pickFields(await showUser(db, params.id), query),
  }),
  route({
    method: 'PATCH',
    path: '/users/:id',
    summary: 'Update a user',
    description:
      'Metadata is merged one level deep, and null removes a field. A block or a new password signs the user out everywhere. update:users_app_metadata is good for app_metadata alone.',
    scopes: ['update:users', 'update:users_app_metadata'],
    body: profileChangesSchema.extend({
      connection: z.string().optional(),
      password: password.optional(),
      verify_email,
    }),
    tolerated,
    answer: userView,
    async handle({ db, change, passwords, catalog, issuer, phrases, params, actor, body }) {
      const { connection, password: typed, verify_email: verifies, ...profile } = body;
      const names = Object.keys(body);
      if (names.length === 0 || names.some((name) => name !== 'app_metadata')) requireScope(actor, ['update:users']);
      if (connection) await requireConnection(db, connection, ['connection']);
      const hashed = typed ? await hashNewPassword(passwords, typed) : undefined;
      const verify = await verifier({ catalog, issuer, phrases }, verifies);
      return change(async (c) => {
        await updateUser(c, params.id, profile, hashed);
        await verify(c, params.id);
        return showUser(c.tx, params.id);
      });
    },
  }),
  route({
    method: 'DELETE',
    path: '/users/:id',
    summary: 'Delete a user',
    scopes: ['delete:users'],
    handle: ({ change, params }) => change((c) => deleteUser(c, params.id)),
  }),
];
