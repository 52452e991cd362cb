import { InvalidInput } from '../../../directory/faults.ts';
import { PHONE_USER_PREFIX } from '../../../directory/user-schema.ts';
import { type Draft, isObject, type JsonObject } from './draft.ts';
import { readNamedFields } from './named-fields.ts';

const PREFIX = 'auth0|';

const prefixed = (id: string): string => (id.startsWith(PREFIX) ? id : PREFIX + id);

export function readUserExport(record: JsonObject): Draft {
  const draft = readNamedFields(record);
  // A larger number has lost digits already, and is refused as not being text.
  if (Number.isSafeInteger(draft.fields.user_id)) draft.fields.user_id = String(draft.fields.user_id);
  return draft;
}

export function readBulkImport(record: JsonObject): Draft {
  const draft = readUserExport(record);
  const { user_id, email } = draft.fields;
  // Auth0's bulk import takes no row without an address, so such a one never got the prefix there.
  if (typeof user_id === 'string' && (email || !user_id.startsWith(PHONE_USER_PREFIX)))
    draft.fields.user_id = prefixed(user_id);
  return draft;
}

/** What Auth0's support hands out: documents of MongoDB's, with its wrappers around ids and dates. */
export function readHashExport({ _id, alt_id, identifiers, ...record }: JsonObject): Draft {
  const draft = readNamedFields(record, (_field, value) => (isObject(value) ? (value.$date ?? value) : value));
  const { fields } = draft;
  const id = alt_id || (isObject(_id) ? _id.$oid : _id);
  if (typeof id !== 'string' && !Number.isSafeInteger(id))
    throw new InvalidInput([alt_id ? 'alt_id' : '_id'], 'must hold an id');
  // An export of some other database may have both.
  fields.user_id ??= prefixed(String(id));

  for (const { type, value, verified } of Array.isArray(identifiers) ? identifiers.filter(isObject) : []) {
    if (type === 'username') fields.username ??= value;
    if (type === 'email') fields.email ??= value;
    if (type === 'phone_number') fields.phone_number ??= value;
    if (value === fields.email) fields.email_verified ??= verified;
    if (value === fields.phone_number) fields.phone_verified ??= verified;
  }
  return draft;
}
