import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import type { Change } from './change.ts';
import { alters } from './difference.ts';
import { validate } from './faults.ts';
import * as field from './fields.ts';

/** What Auth0 calls its own store of users, and so what apps send as `realm`. */
export const DEFAULT_CONNECTION = 'Username-Password-Authentication';

export const tenantSettingsSchema = z
  .object({
    allowed_logout_urls: field.urls(field.browserUrl),
    default_audience: field.text(600),
    default_directory: field.text(255),
    friendly_name: field.text(255),
    picture_url: field.optionalWebUrl,
    support_email: z.union([field.email, z.literal('')], 'must be an e-mail address'),
    support_url: field.optionalWebUrl,
    log_retention_days: z.int().min(1).max(3650),
    // Each rotation lengthens the JWKS for a month, and some verifiers read no more than 50 KB of it.
    signing_key_rotation_days: z
      .int()
      .max(3650)
      .refine((days) => days === 0 || days >= 7, 'must be 0, for never, or at least 7'),
  })
  .partial();

export type TenantSettings = Required<z.output<typeof tenantSettingsSchema>>;

export function findTenantSettings(queries: Queries): Promise<TenantSettings> {
  return queries.tenantSettings.findUniqueOrThrow({ where: { id: 1 }, omit: { id: true } });
}

/** Updates the given settings. */
export async function putTenantSettings(change: Change, input: z.input<typeof tenantSettingsSchema>): Promise<void> {
  const data = validate(tenantSettingsSchema, input);
  const before = await findTenantSettings(change.tx);
  if (!alters(before, data)) return;
  await change.tx.tenantSettings.update({ where: { id: 1 }, data });
  change.record('tenant settings', '', { before, after: { ...before, ...data } });
}
