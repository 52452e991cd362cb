import { z } from 'zod';
import * as field from '../../directory/fields.ts';

const encoded = z.strictObject({ value: field.text(1024), encoding: z.enum(['base64', 'hex', 'utf8']).optional() });

/** Auth0's `custom_password_hash`. Every other system's hashes are translated into it, and leave Keystead in it. */
export const foreignHashSchema = z.strictObject({
  algorithm: z.enum(['argon2', 'bcrypt', 'hmac', 'ldap', 'md4', 'md5', 'pbkdf2', 'scrypt', 'sha1', 'sha256', 'sha512']),
  hash: encoded.extend({ digest: field.text(40).optional(), key: encoded.optional() }),
  salt: encoded.extend({ position: z.enum(['prefix', 'suffix']).optional() }).optional(),
  password: z
    .strictObject({ encoding: z.enum(['ascii', 'utf8', 'utf16le', 'ucs2', 'latin1', 'binary']).optional() })
    .optional(),
  keylen: z.int().positive().optional(),
  cost: z.int().positive().optional(),
  blockSize: z.int().positive().optional(),
  parallelization: z.int().positive().optional(),
});

export type ForeignHash = z.output<typeof foreignHashSchema>;
export type Encoded = z.output<typeof encoded>;

/** Whether these are the bytes of the password that was hashed. */
export type Check = (password: Buffer) => Promise<boolean>;
