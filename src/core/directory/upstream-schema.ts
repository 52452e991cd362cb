import { z } from 'zod';
import * as field from './fields.ts';
import { type Named, STRATEGIES, type Strategy } from './strategies.ts';
import { SECRET_OPTIONS, type UpstreamOptions, upstreamOptions } from './upstream-options.ts';

export const upstreamChangesSchema = z
  .object({
    display_name: field.text(255),
    metadata: field.metadata,
    show_as_button: z.boolean(),
    options: upstreamOptions,
    enabled_clients: z.array(field.name).max(10_000),
    group_roles: z.array(z.object({ group: field.text(500).trim().min(1), role: field.name })).max(1000),
  })
  .partial();

export const upstreamSchema = upstreamChangesSchema.extend({
  name: z.string().regex(/^[a-z\d][\w-]{0,127}$/i, 'must be 1 to 128 letters, digits, hyphens or underscores'),
  strategy: z.enum(Object.keys(STRATEGIES) as Strategy[], `must be one of ${Object.keys(STRATEGIES).join(', ')}`),
});

export type UpstreamInput = z.input<typeof upstreamSchema>;
export type UpstreamChanges = z.input<typeof upstreamChangesSchema>;

/** A connection to another provider, with its secrets opened. */
export interface Upstream {
  id: string;
  name: string;
  strategy: Strategy;
  display_name: string;
  metadata: field.Metadata;
  show_as_button: boolean;
  options: UpstreamOptions;
  group_roles: { group: string; role: string; role_id: string }[];
}

/** What users know it by. */
export function labelOf({ name, strategy, display_name }: Named & { display_name: string }): string {
  return display_name || (name === strategy ? STRATEGIES[strategy as Strategy].label : name);
}

export function splitSecrets(options: UpstreamOptions): { plain: UpstreamOptions; secrets: UpstreamOptions } {
  const those = (areSecret: boolean): UpstreamOptions =>
    Object.fromEntries(
      Object.entries(options).filter(([name]) => SECRET_OPTIONS.some((secret) => secret === name) === areSecret),
    );
  return { plain: those(false), secrets: those(true) };
}

/** As its owner wrote it, short of its secrets and its clients. */
export function upstreamSettings({ id: _, options, group_roles, ...settings }: Upstream): UpstreamInput {
  return {
    ...settings,
    options: splitSecrets(options).plain,
    group_roles: group_roles.map(({ group, role }) => ({ group, role })),
  };
}
