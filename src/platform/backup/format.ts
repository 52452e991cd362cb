import { z } from 'zod';

// The frames of a backup: a manifest, the rows of each table in COPY's text format, and a seal.
export const FORMAT_VERSION = 1;
export const SEAL_PURPOSE = 'backup';

const name = z.string().regex(/^\w{1,255}$/);

/** All that any release may assume of a manifest. */
export const versionSchema = z.object({ format: z.int().positive(), release: z.string().regex(/^[\w.+-]{1,64}$/) });

export const manifestSchema = versionSchema.extend({
  created_at: z.iso.datetime(),
  migrations: z.array(name).min(1),
  wrapped_data_key: z.string(),
  /** In base64, and only if it was asked for. */
  encryption_key: z.string().optional(),
  tables: z.array(z.object({ name, columns: z.array(name).min(1) })),
  sequences: z.array(z.object({ name, value: z.string().regex(/^-?\d{1,19}$/), is_called: z.boolean() })),
});
export type Manifest = z.infer<typeof manifestSchema>;

/** The digest of every frame before it shows damage. Its keyed hash shows a change by anyone who lacks the key. */
export const sealSchema = z.object({ sha256: z.string(), mac: z.string() });
export type Seal = z.infer<typeof sealSchema>;

/** So that neither a server's habits of writing values nor its time limits have a say. */
export const TRANSFER_SETTINGS = `
  SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL IntervalStyle = postgres; SET LOCAL extra_float_digits = 3;
  SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`;
