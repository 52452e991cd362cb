import type { FieldName } from './field-names.ts';

export type JsonObject = Record<string, unknown>;

/** A user under Keystead's names for the fields, with values not yet checked. */
export interface Draft {
  fields: Partial<Record<FieldName, unknown>>;
  /** What the row holds that is not imported. The summary counts the rows with each note. */
  notes: string[];
  /** The row is not a person. */
  isSkipped?: boolean;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isBlank(value: unknown): boolean {
  if (typeof value === 'object' && value !== null) return Object.keys(value).length === 0;
  return value === undefined || value === null || value === '';
}

export const PASSKEYS =
  'Passkeys and security keys (WebAuthn) are tied to the old host, and are not imported. A user with no other second factor arrives without one';
export const PLAIN_PASSWORDS = 'Passwords in plain text, or hashed in an unknown way, are not imported';
export const LINKED_IDENTITIES = 'Linked social and enterprise identities are not imported';
