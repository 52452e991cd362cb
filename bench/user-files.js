// Made-up users in each format that `keystead users import` reads. The hashes have the right form and match no password.
import { hash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';

/** Ids and addresses are in no order, as in a real file, which is the harder case for an index. */
export function userNumbered(number) {
  const digest = hash('sha512', String(number));
  return {
    id: digest.slice(0, 24),
    email: `${digest.slice(24, 36)}@example.com`,
    first: `First${number}`,
    last: `Last${number}`,
    bcrypt: `$2b$10$${digest.slice(40, 93)}`,
    base64: (bytes) => Buffer.from(digest, 'hex').toString('base64', 0, bytes),
  };
}

const CREATED = '2024-01-31T09:30:00.000Z';
const profile = ({ email, first, last }) => ({
  email,
  email_verified: true,
  given_name: first,
  family_name: last,
  user_metadata: { theme: 'dark' },
  app_metadata: { plan: 'team' },
});

function keycloakUser({ id, email, first, last, base64 }) {
  const password = {
    type: 'password',
    secretData: JSON.stringify({ value: base64(64), salt: base64(16), additionalParameters: {} }),
    credentialData: JSON.stringify({ hashIterations: 210_000, algorithm: 'pbkdf2-sha512', additionalParameters: {} }),
  };
  return {
    id,
    createdTimestamp: Date.parse(CREATED),
    username: `user-${id}`,
    email,
    emailVerified: true,
    enabled: true,
    firstName: first,
    lastName: last,
    attributes: { plan: ['team'] },
    credentials: [password],
    realmRoles: ['default-roles-shop', 'Member'],
    groups: [],
  };
}

export const FORMATS = {
  'Auth0 hash export': {
    row: ({ id, email, bcrypt }) =>
      JSON.stringify({ _id: { $oid: id }, email, email_verified: true, passwordHash: bcrypt }),
  },
  'Auth0 user export, gzipped': {
    isGzipped: true,
    row: (user) => JSON.stringify({ user_id: `auth0|${user.id}`, ...profile(user), created_at: CREATED }),
  },
  'Auth0 bulk import': {
    start: '[',
    between: ',',
    end: ']',
    row: (user) => JSON.stringify({ user_id: user.id, ...profile(user), password_hash: user.bcrypt }),
  },
  'Keycloak realm': {
    start: '{\n"realm": "shop",\n"users": [',
    between: ',\n',
    end: ']\n}',
    row: (user) => JSON.stringify(keycloakUser(user), null, 2),
  },
  CSV: {
    start: 'user_id,email,given_name,family_name,email_verified,password_hash\n',
    row: ({ id, email, first, last, bcrypt }) => [`auth0|${id}`, email, first, last, true, bcrypt].join(),
  },
};

export function writeUsers(path, { start = '', between = '\n', end = '\n', row, isGzipped }, from, to) {
  function* text() {
    yield start;
    for (let number = from; number < to; number++) yield (number > from ? between : '') + row(userNumbered(number));
    yield end;
  }
  return pipeline(text, ...(isGzipped ? [createGzip()] : []), createWriteStream(path));
}
