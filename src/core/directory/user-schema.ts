import { z } from 'zod';
import type { User as UserRow } from '../../platform/database/generated/client.ts';
import * as field from './fields.ts';
import { permissionReferences } from './permission-references.ts';

export const MAX_PASSWORD_LENGTH = 1024;

export const userSchema = z
  .object({
    email: field.email,
    // No @, so that a user's id can never pass for a machine's `<client_id>@clients`.
    user_id: z
      .string()
      .regex(/^[\w.~|:+=-]{1,240}$/, 'must be 1 to 240 letters, digits or any of - . _ ~ | : + =')
      .overwrite((id) => (id.includes('|') ? id : `auth0|${id}`)),
    password: field.text(MAX_PASSWORD_LENGTH).min(8, 'must be at least 8 characters long'),
    email_verified: z.boolean(),
    name: field.text(300),
    given_name: field.text(300),
    family_name: field.text(300),
    nickname: field.text(300),
    picture: field.webUrl,
    phone_number: z.string().regex(/^\+\d{4,15}$/, 'must be in E.164 form, such as "+15555550100"'),
    phone_verified: z.boolean(),
    blocked: z.boolean(),
    user_metadata: field.metadata,
    app_metadata: field.metadata,
    roles: z.array(field.name).max(1000),
    permissions: permissionReferences,
  })
  .partial()
  .required({ email: true });

export type UserInput = z.input<typeof userSchema>;

export interface HeldPermission {
  api_id: string;
  value: string;
}

/** A user with everything that the access decision reads. */
export interface User extends Omit<UserRow, 'password_hash' | 'password_from_file'> {
  roles: { name: string; permissions: HeldPermission[] }[];
  permissions: HeldPermission[];
}
