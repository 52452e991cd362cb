import { z } from 'zod';
import { verificationOf } from '../../../core/accounts/email-address.ts';
import { issueTicket, sendVerification, ticketSchema } from '../../../core/accounts/tickets.ts';
import { getConnection } from '../../../core/directory/connections.ts';
import { InvalidInput, NotFound } from '../../../core/directory/faults.ts';
import * as field from '../../../core/directory/fields.ts';
import { findProfileByEmail, getProfile } from '../../../core/directory/user-lookup.ts';
import type { Profile } from '../../../core/directory/user-schema.ts';
import { Wording } from '../../../core/messages/wording.ts';
import type { Queries } from '../../../platform/database/connect.ts';
import { randomId } from '../../../platform/random.ts';
import { tolerate } from '../body.ts';
import { type Route, route } from '../route.ts';

const ticket = z.strictObject({ ticket: z.string() });
const userId = field.text(300);
const tolerated = tolerate('includeEmailInRedirect identity', 'organization_id');

async function namedUser(queries: Queries, { user_id, email }: { user_id?: string; email?: string }): Promise<Profile> {
  if (user_id && !email) return getProfile(queries, user_id);
  if (user_id || !email) throw new InvalidInput([], 'Name the user by either user_id or email.');
  const user = await findProfileByEmail(queries, email);
  if (!user) throw new NotFound('user', email);
  return user;
}

export const TICKET_ROUTES: Route[] = [
  route({
    method: 'POST',
    path: '/tickets/password-change',
    summary: 'Make a link with which a user sets a password',
    description: 'Keystead does not send it. It works once, and is void after a change of password or address.',
    scopes: ['create:user_tickets'],
    body: ticketSchema.extend({
      user_id: userId.optional(),
      email: field.email.optional(),
      connection_id: field.name.optional(),
      mark_email_as_verified: z.boolean().default(false),
    }),
    tolerated,
    answer: ticket,
    status: 201,
    handle: ({ change, issuer, body }) =>
      change(async (c) => {
        if (body.connection_id) await getConnection(c.tx, body.connection_id);
        const purpose = { kind: 'reset', provesAddress: body.mark_email_as_verified } as const;
        return { ticket: await issueTicket(c, issuer, await namedUser(c.tx, body), purpose, body) };
      }),
  }),
  route({
    method: 'POST',
    path: '/tickets/email-verification',
    summary: 'Make a link with which a user confirms their address',
    scopes: ['create:user_tickets'],
    body: ticketSchema.extend({ user_id: userId }),
    tolerated,
    answer: ticket,
    status: 201,
    handle: ({ change, issuer, body }) =>
      change(async (c) => {
        const user = await getProfile(c.tx, body.user_id);
        return { ticket: await issueTicket(c, issuer, user, await verificationOf(c.tx, user), body) };
      }),
  }),
  route({
    method: 'POST',
    path: '/jobs/verification-email',
    summary: 'Mail a user a link to confirm their address',
    description: 'The mail is queued by the time of the answer, so there is no job to look up afterwards.',
    scopes: ['update:users'],
    body: z.object({ user_id: userId, client_id: field.name.optional() }),
    tolerated,
    answer: z.strictObject({
      id: z.string(),
      type: z.literal('verification_email'),
      status: z.literal('completed'),
      created_at: z.iso.datetime(),
    }),
    status: 201,
    async handle(call) {
      const { change, issuer, body } = call;
      const wording = await Wording.of(call);
      await change(async (c) =>
        sendVerification(c, issuer, wording, await getProfile(c.tx, body.user_id), body.client_id),
      );
      return {
        id: `job_${randomId()}`,
        type: 'verification_email',
        status: 'completed',
        created_at: new Date().toISOString(),
      } as const;
    },
  }),
];
