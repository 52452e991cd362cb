/** Each field, with its other names. Case, spaces and punctuation do not count. */
const OTHER_NAMES = {
  user_id: ['id', 'sub'],
  email: ['emailaddress', 'mail'],
  email_verified: [],
  username: [],
  name: ['fullname', 'displayname'],
  given_name: ['firstname'],
  family_name: ['lastname', 'surname'],
  nickname: [],
  picture: [],
  phone_number: ['phone'],
  phone_verified: [],
  blocked: ['disabled'],
  enabled: ['active', 'isactive'],
  user_metadata: [],
  app_metadata: [],
  roles: [],
  created_at: [],
  updated_at: [],
  last_login: [],
  last_ip: [],
  logins_count: [],
  password_hash: ['hashedpassword', 'passworddigest', 'encryptedpassword'],
  custom_password_hash: [],
  password: [],
  mfa_factors: [],
  factors_left_behind: [],
} satisfies Record<string, string[]>;

export type FieldName = keyof typeof OTHER_NAMES;

export const plain = (name: string): string => name.toLowerCase().replace(/[^\p{L}\d]/gu, '');

const BY_PLAIN_NAME: ReadonlyMap<string, FieldName> = new Map(
  Object.entries(OTHER_NAMES).flatMap(([field, others]) =>
    [plain(field), ...others].map((name) => [name, field as FieldName] as const),
  ),
);

export const FIELD_NAMES = Object.keys(OTHER_NAMES);

export function fieldNamed(given: string): FieldName | undefined {
  return Object.hasOwn(OTHER_NAMES, given) ? (given as FieldName) : BY_PLAIN_NAME.get(plain(given));
}
