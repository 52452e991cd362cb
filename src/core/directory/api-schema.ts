import { z } from 'zod';
import { DAY } from '../../platform/time.ts';
import * as field from './fields.ts';

export const MAX_TOKEN_LIFETIME = 30 * DAY;
export const MAX_PERMISSIONS = 5000;

const permission = z.object({
  value: field.scopeName,
  description: field.description.default(''),
  require_mfa: z.boolean().default(false),
});

export const apiSchema = z
  .object({
    identifier: field.apiIdentifier,
    name: field.name,
    scopes: z
      .array(permission)
      .max(MAX_PERMISSIONS)
      .refine(
        (scopes) => new Set(scopes.map(({ value }) => value)).size === scopes.length,
        'must not list a value twice',
      ),
    signing_alg: z.enum(['RS256']),
    token_lifetime: z.int().min(1).max(MAX_TOKEN_LIFETIME),
    token_dialect: z.enum(['access_token', 'access_token_authz', 'rfc9068_profile', 'rfc9068_profile_authz']),
    allow_offline_access: z.boolean(),
    enforce_policies: z.boolean(),
    include_roles: z.boolean(),
    skip_consent_for_verifiable_first_party_clients: z.boolean(),
  })
  .partial()
  .required({ identifier: true });

export type ApiInput = z.input<typeof apiSchema>;
export type Permission = z.output<typeof permission>;
type ApiSettings = Required<Omit<z.output<typeof apiSchema>, 'scopes'>>;

export interface Api extends ApiSettings {
  id: string;
  /** True for the Management API. */
  is_system: boolean;
  /** By value. */
  permissions: ReadonlyMap<string, Permission & { id: number }>;
}

export const API_DEFAULTS: Omit<ApiSettings, 'identifier' | 'name'> = {
  signing_alg: 'RS256',
  token_lifetime: DAY,
  token_dialect: 'access_token',
  allow_offline_access: false,
  enforce_policies: false,
  include_roles: false,
  skip_consent_for_verifiable_first_party_clients: true,
};
