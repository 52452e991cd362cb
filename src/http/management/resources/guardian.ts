import { z } from 'zod';
import { NotFound } from '../../../core/directory/faults.ts';
import {
  guardianFactor,
  guardianPolicies,
  setGuardianFactor,
  setGuardianPolicies,
  viewGuardianFactors,
  viewGuardianPolicies,
} from '../../../core/directory/guardian.ts';
import {
  findTenantSettings,
  putTenantSettings,
  tenantSettingsSchema,
} from '../../../core/directory/tenant-settings.ts';
import { tolerate } from '../body.ts';
import { type Route, route } from '../route.ts';

const enabled = guardianFactor.pick({ enabled: true });
const messageTypes = z.object({ message_types: tenantSettingsSchema.shape.phone_message_types.unwrap() });

export const GUARDIAN_ROUTES: Route[] = [
  route({
    method: 'GET',
    path: '/guardian/factors',
    summary: 'List the kinds of second factor, and whether users can enrol each',
    scopes: ['read:guardian_factors'],
    answer: z.array(guardianFactor),
    handle: async ({ db, reach }) => viewGuardianFactors(await findTenantSettings(db), reach),
  }),
  route({
    method: 'PUT',
    path: '/guardian/factors/:name',
    summary: 'Switch a kind of second factor on or off',
    description:
      "This sets the tenant's mfa_factors. Both webauthn names stand for passkeys. Users keep the factors that they have.",
    scopes: ['update:guardian_factors'],
    body: enabled,
    tolerated: tolerate('trial_expired'),
    answer: enabled,
    async handle({ change, params, body }) {
      const name = guardianFactor.shape.name.safeParse(params.name).data;
      if (!name) throw new NotFound('factor', params.name);
      await change((c) => setGuardianFactor(c, { name, ...body }));
      return body;
    },
  }),
  route({
    method: 'GET',
    path: '/guardian/factors/phone/message-types',
    summary: 'Get whether codes go to phones by text, by call or both',
    scopes: ['read:guardian_factors'],
    answer: messageTypes,
    handle: async ({ db }) => ({ message_types: (await findTenantSettings(db)).phone_message_types }),
  }),
  route({
    method: 'PUT',
    path: '/guardian/factors/phone/message-types',
    summary: 'Set how codes go to phones',
    scopes: ['update:guardian_factors'],
    body: messageTypes,
    answer: messageTypes,
    async handle({ change, body }) {
      await change((c) => putTenantSettings(c, { phone_message_types: body.message_types }));
      return body;
    },
  }),
  route({
    method: 'GET',
    path: '/guardian/policies',
    summary: 'Get whether every user must have a second factor',
    scopes: ['read:mfa_policies'],
    answer: guardianPolicies,
    handle: async ({ db }) => viewGuardianPolicies(await findTenantSettings(db)),
  }),
  route({
    method: 'PUT',
    path: '/guardian/policies',
    summary: 'Set whether every user must have a second factor',
    description: "Any policy sets the tenant's mfa_policy to always. An empty list takes it back to when_enrolled.",
    scopes: ['update:mfa_policies'],
    body: guardianPolicies,
    answer: guardianPolicies,
    handle: ({ change, body }) =>
      change(async (c) => {
        await setGuardianPolicies(c, body);
        return viewGuardianPolicies(await findTenantSettings(c.tx));
      }),
  }),
];
