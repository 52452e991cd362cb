import { z } from 'zod';
import * as field from '../../directory/fields.ts';

export const DEFAULT_FIELDS = [
  'user_id',
  'email',
  'email_verified',
  'username',
  'name',
  'given_name',
  'family_name',
  'nickname',
  'picture',
  'phone_number',
  'phone_verified',
  'blocked',
  'user_metadata',
  'app_metadata',
  'roles',
  'created_at',
  'updated_at',
  'last_login',
  'last_ip',
  'logins_count',
];

/** Auth0's exports are often asked for the last three, which are empty here. */
const ON_REQUEST = ['identities', 'multifactor', 'multifactor_last_modified', 'last_password_reset'];

/** `identities[0].connection` has three. */
export function stepsOf(path: string): string[] {
  return path.split(/[.[\]]+/).filter(Boolean);
}

const exportedField = z.object({
  name: field.text(200).refine((path) => [...DEFAULT_FIELDS, ...ON_REQUEST].includes(stepsOf(path)[0] ?? ''), {
    error: `must be one of ${DEFAULT_FIELDS.join(', ')} or identities, or a path into one`,
  }),
  export_as: field.text(200).min(1).optional(),
});

export const exportSchema = z.object({
  format: z.enum(['json', 'csv']).default('json').describe('json is one user on each line'),
  limit: z.int().min(1).optional(),
  fields: z
    .array(exportedField)
    .max(100)
    .refine((all) => new Set(all.map((one) => one.export_as ?? one.name)).size === all.length, 'must not repeat a name')
    .optional(),
  include_hashes: z
    .boolean()
    .default(false)
    .describe(
      'Adds custom_password_hash and, in JSON, mfa_factors. Needs read:password_hashes and read:authentication_methods',
    ),
});

export type ExportOptions = z.output<typeof exportSchema>;
