import { InvalidInput } from '../../../directory/faults.ts';
import { didYouMean } from '../../../directory/suggestions.ts';
import { type Draft, isBlank, isObject, type JsonObject, LINKED_IDENTITIES } from './draft.ts';
import { FIELD_NAMES, fieldNamed, plain } from './field-names.ts';

/** Says where Auth0 kept a user, and nothing about the user. */
const BOOKKEEPING =
  /^'?(tenant|connection|provider|version|password_set_date|last_password_reset|identities(\[0].*)?)$/i;
const METADATA_PATH = /^'?((?:user|app)[_ -]?metadata)\.(.+)$/i;
const MAX_PATH_DEPTH = 20;
/** Such as `totp_secret` or `mfa_factors[0].totp.secret`, without the punctuation. */
const STRAY_FACTOR = /^(mfafactor|(t?otp|mfa|2fa|twofactor)(secret|seed))/;
const ENROLLED_AT_AUTH0 =
  'The user had a second factor at Auth0, whose user export does not hold it. Until it is imported as mfa_factors, a password is enough';

/** Defines and does not assign, so that a column named `__proto__` is a name like any other. */
function withPath(base: unknown, [name, ...rest]: string[], value: unknown): unknown {
  if (name === undefined) return value;
  const object = isObject(base) ? base : {};
  const inner = withPath(Object.hasOwn(object, name) ? object[name] : undefined, rest, value);
  return Object.defineProperty(object, name, { value: inner, enumerable: true, writable: true, configurable: true });
}

/** Reads a row whose fields have Auth0's names, or names close to them. */
export function readNamedFields(record: JsonObject, convert = (_field: string, value: unknown) => value): Draft {
  const { fields, notes }: Draft = { fields: {}, notes: [] };
  const nested: ['user_metadata' | 'app_metadata', string[], unknown][] = [];
  let wasEnrolled = false;
  for (const [name, value] of Object.entries(record)) {
    if (isBlank(value)) continue;
    const field = fieldNamed(name);
    const [, root, path] = (!field && METADATA_PATH.exec(name)) || [];
    if (field) {
      if (field in fields) throw new InvalidInput([field], 'is given twice, under different names');
      fields[field] = convert(field, value);
    } else if (root && path) {
      nested.push([/^user/i.test(root) ? 'user_metadata' : 'app_metadata', path.split('.', MAX_PATH_DEPTH + 1), value]);
    } else if (STRAY_FACTOR.test(plain(name))) {
      throw new InvalidInput([name], 'looks like a second factor, and those are read only from the list mfa_factors');
    } else if (/^multifactor/.test(name)) {
      wasEnrolled ||= name !== 'multifactor_last_modified' && value !== '[]';
    } else if (name === 'identities' ? Array.isArray(value) && value.length > 1 : /^identities\[[1-9]/.test(name)) {
      notes.push(LINKED_IDENTITIES);
    } else if (!BOOKKEEPING.test(name)) {
      notes.push(`The field "${name.slice(0, 100)}" is not imported${didYouMean(name, FIELD_NAMES)}`);
    }
  }
  // Failing the row would only lose its block, since the hash export brings the user in all the same.
  if (wasEnrolled && isBlank(fields.mfa_factors)) notes.push(ENROLLED_AT_AUTH0);
  for (const [root, path, value] of nested) fields[root] = withPath(fields[root], path, value);
  return { fields, notes };
}
