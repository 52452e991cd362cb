import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import { alters, type Change, validate } from './change.ts';
import * as field from './fields.ts';

/** What Auth0 calls its own store of users, and so what apps send as `realm`. */
export const DEFAULT_CONNECTION = 'Username-Password-Authentication';

export const tenantSettingsSchema = z
  .object({
    allowed_logout_urls: field.urls(field.browserUrl),
    default_audience: field.text(600),
    default_directory: field.text(255),
  })
  .partial();

export type TenantSettings = Required<z.output<typeof tenantSettingsSchema>>;

const DEFAULTS: TenantSettings = { allowed_logout_urls: [], default_audience: '', default_directory: '' };

export async function findTenantSettings(queries: Queries): Promise<TenantSettings> {
  return (await queries.tenantSettings.findUnique({ where: { id: 1 }, omit: { id: true } })) ?? DEFAULTS;
}

/** Updates the given settings. */
export async function putTenantSettings(change: Change, input: z.input<typeof tenantSettingsSchema>): Promise<void> {
  const given = validate(tenantSettingsSchema, input);
  if (!alters(await findTenantSettings(change.tx), given)) return;
  await change.tx.tenantSettings.upsert({ where: { id: 1 }, create: { id: 1, ...DEFAULTS, ...given }, update: given });
  await change.record('Updated the tenant settings');
}
