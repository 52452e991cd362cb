import { InvalidInput } from '../../../directory/faults.ts';
import type { JsonObject } from './draft.ts';

/** What a credential holds, in either of Keycloak's layouts. The secret is its `value`. */
export function unpackCredential(credential: JsonObject, path: PropertyKey[]): JsonObject {
  // Keycloak writes these two as JSON inside a string.
  function inner(name: 'secretData' | 'credentialData'): JsonObject {
    try {
      return JSON.parse(credential[name] as string);
    } catch {
      throw new InvalidInput([...path, name], 'must be a string that holds JSON');
    }
  }
  return credential.secretData
    ? { ...inner('secretData'), ...inner('credentialData') }
    : { ...credential, value: credential.hashedSaltedValue };
}
