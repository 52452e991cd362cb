import type { Change } from './change.ts';
import { ADMINISTRATOR_ROLE } from './management-api.ts';
import { requireRoles } from './roles.ts';
import { findCredentials } from './user-lookup.ts';
import { adjustRoles, createUser, updateUser } from './users.ts';

export interface Appointment {
  email: string;
  /** Used if the user has to be created. */
  user_id?: string;
  password_hash: string;
  otherRoles?: string[];
}

/** Makes the user with this address, new or not, an administrator who can sign in with this password. */
export async function appointAdministrator(
  change: Change,
  { email, user_id, password_hash, otherRoles = [] }: Appointment,
): Promise<string> {
  const password = { password_hash, password_from_file: false };
  const existing = await findCredentials(change.tx, email);
  if (existing) await updateUser(change, existing.user_id, { blocked: false }, password);
  const id = existing?.user_id ?? (await createUser(change, { user_id, email, name: 'Administrator' }, password));
  const roles = await requireRoles(change.tx, 'name', [ADMINISTRATOR_ROLE, ...otherRoles]);
  await adjustRoles(
    change,
    id,
    'add',
    roles.map((role) => role.id),
  );
  return id;
}
