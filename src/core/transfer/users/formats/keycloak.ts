import { InvalidInput } from '../../../directory/faults.ts';
import { type Draft, isBlank, isObject, type JsonObject, LINKED_IDENTITIES, PLAIN_PASSWORDS } from './draft.ts';
import { readKeycloakFactors } from './keycloak-factors.ts';
import { readKeycloakPassword } from './keycloak-password.ts';

const RENAMED = {
  id: 'user_id',
  username: 'username',
  email: 'email',
  emailVerified: 'email_verified',
  enabled: 'enabled',
  firstName: 'given_name',
  lastName: 'family_name',
  createdTimestamp: 'created_at',
  // Not user_metadata: apps may base access on an attribute, so its user must not be able to edit it.
  attributes: 'app_metadata',
} as const;

const NOT_IMPORTED = new Map([
  ['groups', 'Groups, and the roles that come with them, are not imported'],
  ['clientRoles', 'Client roles are not imported'],
  ['federatedIdentities', LINKED_IDENTITIES],
  ['requiredActions', 'Required actions, such as changing a temporary password, are not imported'],
]);
const BOOKKEEPING = ['totp', 'notBefore', 'disableableCredentialTypes', 'access'];
/** Keycloak gives these to everybody, for its own use. */
const BUILT_IN_ROLE = /^(default-roles-.*|offline_access|uma_authorization)$/;

export function isKeycloakUser(record: JsonObject): boolean {
  return ['credentials', 'realmRoles', 'createdTimestamp'].some((name) => name in record);
}

export function readKeycloakUser({ credentials, realmRoles, ...record }: JsonObject): Draft {
  if (record.serviceAccountClientId)
    return { fields: {}, notes: ['Service accounts are skipped: give their clients a client grant'], isSkipped: true };

  if (!isBlank(record.mfa_factors))
    throw new InvalidInput(['mfa_factors'], "is not read in a user of Keycloak's; give an otp credential");

  const { fields, notes }: Draft = { fields: {}, notes: [] };
  for (const [name, value] of Object.entries(record)) {
    if (isBlank(value) || BOOKKEEPING.includes(name)) continue;
    if (Object.hasOwn(RENAMED, name)) fields[RENAMED[name as keyof typeof RENAMED]] = value;
    else notes.push(NOT_IMPORTED.get(name) ?? `The field "${name.slice(0, 100)}" is not imported`);
  }
  // As in Keycloak's `name` claim.
  fields.name =
    [fields.given_name, fields.family_name].filter((part) => typeof part === 'string').join(' ') || undefined;
  fields.roles = Array.isArray(realmRoles)
    ? realmRoles.filter((role) => typeof role !== 'string' || !BUILT_IN_ROLE.test(role))
    : realmRoles;

  const held = credentials ?? [];
  if (!Array.isArray(held) || !held.every(isObject))
    throw new InvalidInput(['credentials'], 'must be a list of objects');
  const password = held.find(({ type }) => type === 'password');
  fields.custom_password_hash = password && readKeycloakPassword(password);
  if (password && !fields.custom_password_hash) notes.push(PLAIN_PASSWORDS);
  const factors = readKeycloakFactors(held, notes);
  if (factors.length > 0) fields.mfa_factors = factors;
  else if (record.totp === true)
    throw new InvalidInput(['totp'], 'says that the user has a second factor, but the row has no OTP credential');
  return { fields, notes };
}
