import { z } from 'zod';
import type { Change } from '../../../core/directory/change.ts';
import { InvalidInput, NotFound } from '../../../core/directory/faults.ts';
import * as field from '../../../core/directory/fields.ts';
import { listingOf } from '../../../core/directory/listing.ts';
import { getProfile } from '../../../core/directory/user-lookup.ts';
import { factorIdOf } from '../../../core/factors/authenticators.ts';
import { addFactor, type FactorSecret, removeFactor, resetFactors } from '../../../core/factors/factor-store.ts';
import { type FactorView, factorView, viewFactors } from '../../../core/factors/factor-view.ts';
import { newRecoveryCodes, setRecoveryCodes } from '../../../core/factors/recovery-codes.ts';
import { base32Secret, TOTP_DEFAULTS } from '../../../core/factors/totp.ts';
import type { Queries } from '../../../platform/database/connect.ts';
import type { Vault } from '../../../platform/vault.ts';
import { tolerate } from '../body.ts';
import { PAGING, page, pageOf } from '../paging.ts';
import { type Call, type Route, route } from '../route.ts';

const newFactor = z.object({
  type: z.enum(['totp', 'phone', 'email']),
  totp_secret: base32Secret.optional(),
  phone_number: field.phoneNumber.optional(),
  email: field.email.optional(),
});

function secretOf({ type, ...given }: z.output<typeof newFactor>): FactorSecret {
  const name = ({ totp: 'totp_secret', phone: 'phone_number', email: 'email' } as const)[type];
  const value = given[name];
  if (!value) throw new InvalidInput([name], `is required for the type ${type}`);
  return type === 'totp' ? { type: 'otp', ...TOTP_DEFAULTS, secret: value } : { type, address: value };
}

async function getFactor(queries: Queries, vault: Vault, userId: string, id: string): Promise<FactorView> {
  const factors = await viewFactors(queries, vault, (await getProfile(queries, userId)).user_id);
  const factor = factors.find((candidate) => factorIdOf(candidate.id) === factorIdOf(id));
  if (!factor) throw new NotFound('authentication method', id);
  return factor;
}

function reset({ change, params }: Pick<Call<':id'>, 'change' | 'params'>): Promise<void> {
  return change(async (c: Change) => resetFactors(c, await getProfile(c.tx, params.id)));
}

export const FACTOR_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/users/:id/authentication-methods',
    summary: "List a user's second factors",
    scopes: ['read:authentication_methods'],
    query: PAGING,
    answer: pageOf('authenticators', factorView),
    async handle({ db, vault, params, query }) {
      const factors = await viewFactors(db, vault, (await getProfile(db, params.id)).user_id);
      return page(
        'authenticators',
        listingOf(factors, ({ id }) => id),
        query,
        (shown) => shown,
      );
    },
  }),
  route({
    method: 'POST',
    path: '/users/:id/authentication-methods',
    summary: 'Give a user a second factor, which counts as confirmed',
    scopes: ['create:authentication_methods'],
    body: newFactor,
    tolerated: tolerate('name preferred_authentication_method'),
    answer: factorView,
    status: 201,
    handle: ({ change, params, body }) =>
      change(async (c) =>
        getFactor(c.tx, c.vault, params.id, await addFactor(c, await getProfile(c.tx, params.id), secretOf(body))),
      ),
  }),
  route({
    method: 'GET',
    path: '/users/:id/authentication-methods/:method_id',
    summary: 'Get a second factor',
    scopes: ['read:authentication_methods'],
    answer: factorView,
    handle: ({ db, vault, params }) => getFactor(db, vault, params.id, params.method_id),
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/authentication-methods/:method_id',
    summary: 'Remove a second factor',
    scopes: ['delete:authentication_methods'],
    handle: ({ change, params }) =>
      change(async (c) => removeFactor(c, await getProfile(c.tx, params.id), factorIdOf(params.method_id))),
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/authentication-methods',
    summary: "Reset a user's second factors and recovery codes",
    description: 'A user who had any is signed out everywhere, and remembered browsers are forgotten.',
    scopes: ['delete:authentication_methods'],
    handle: reset,
  }),
  route({
    method: 'DELETE',
    path: '/users/:id/authenticators',
    summary: "Reset a user's second factors, by Auth0's other name for it",
    scopes: ['delete:guardian_enrollments'],
    handle: reset,
  }),
  route({
    method: 'POST',
    path: '/users/:id/recovery-code-regeneration',
    summary: "Replace a user's recovery codes with one new one",
    scopes: ['update:users'],
    answer: z.strictObject({ recovery_code: z.string() }),
    async handle({ change, params }) {
      const codes = newRecoveryCodes(1);
      await change(async (c) => setRecoveryCodes(c, await getProfile(c.tx, params.id), codes));
      return { recovery_code: codes.join() };
    },
  }),
];
