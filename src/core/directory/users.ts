import type { Queries } from '../../platform/database/connect.ts';
import { randomId } from '../../platform/random.ts';
import { signOutEverywhere } from '../sessions/sign-out.ts';
import { alters, type Change, InvalidInput, sameMembers, validate } from './change.ts';
import { permissionIds } from './permission-references.ts';
import { roleIds } from './roles.ts';
import { type UserInput, userSchema } from './user-schema.ts';

/** Hashed beforehand, since hashing is too slow to hold a transaction open for. */
export interface NewPassword {
  password_hash: string;
  password_from_file: boolean;
}

const HOLDINGS = { roles: true, permissions: true };

/** Creates a user, or updates the given fields of the one with that `user_id` or, failing one, that address. */
export async function putUser(
  change: Change,
  input: Omit<UserInput, 'password'>,
  password?: NewPassword,
): Promise<string> {
  const { tx } = change;
  const { user_id: givenId, roles, permissions, password: _, ...profile } = validate(userSchema, input);
  const byEmail = await tx.user.findUnique({ where: { email: profile.email }, include: HOLDINGS });
  if (byEmail && givenId && byEmail.user_id !== givenId) {
    throw new InvalidInput(['email'], `this address belongs to the user ${byEmail.user_id}`);
  }
  const user_id = byEmail?.user_id ?? givenId ?? `auth0|${randomId()}`;
  const existing = byEmail ?? (await tx.user.findUnique({ where: { user_id }, include: HOLDINGS }));

  const heldRoles = existing?.roles.map(({ role_id }) => role_id) ?? [];
  const heldPermissions = existing?.permissions.map(({ permission_id }) => permission_id) ?? [];
  const wantedRoles = roles ? await roleIds(tx, roles) : heldRoles;
  const wantedPermissions = permissions ? await permissionIds(tx, permissions) : heldPermissions;
  const keptRole = await roleOfLastAdministrator(tx, user_id);
  if (keptRole && !wantedRoles.includes(keptRole)) {
    wantedRoles.push(keptRole);
    change.notes.push(`user ${profile.email} keeps the administrator's role, since nobody else has it`);
  }

  // A file never takes back a password that has been set in some other way.
  const keepsPassword = password?.password_from_file && existing?.password_hash && !existing.password_from_file;
  const movesAddress = existing && existing.email !== profile.email;
  const fields = { ...(movesAddress && { email_verified: false }), ...profile, ...(keepsPassword ? {} : password) };
  const sameHoldings = sameMembers(heldRoles, wantedRoles) && sameMembers(heldPermissions, wantedPermissions);
  if (existing && sameHoldings && !alters(existing, fields)) return user_id;

  const newRoles = { createMany: { data: wantedRoles.map((role_id) => ({ role_id })) } };
  const newPermissions = { createMany: { data: wantedPermissions.map((permission_id) => ({ permission_id })) } };
  await tx.user.upsert({
    where: { user_id },
    create: { user_id, ...fields, roles: newRoles, permissions: newPermissions },
    update: { ...fields, roles: { deleteMany: {}, ...newRoles }, permissions: { deleteMany: {}, ...newPermissions } },
  });
  if (existing && (fields.blocked || fields.password_hash)) await signOutEverywhere(tx, user_id);
  await change.record(`${existing ? 'Updated' : 'Created'} the user ${profile.email}`, { user_id });
  return user_id;
}

export async function deleteUser(change: Change, user_id: string): Promise<void> {
  if (await roleOfLastAdministrator(change.tx, user_id)) {
    throw new InvalidInput(['user_id'], 'the last administrator cannot be deleted');
  }
  await signOutEverywhere(change.tx, user_id);
  const { count } = await change.tx.user.deleteMany({ where: { user_id } });
  if (count === 0) throw new InvalidInput(['user_id'], 'there is no such user');
  await change.record('Deleted a user', { user_id });
}

/** The id of the administrator's role, if this user alone holds it. */
async function roleOfLastAdministrator(queries: Queries, user_id: string): Promise<string | undefined> {
  const [first, second] = await queries.userRole.findMany({ where: { role: { is_system: true } }, take: 2 });
  return first?.user_id === user_id && !second ? first.role_id : undefined;
}
