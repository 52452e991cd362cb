// What every server is set up with.
import { hash } from 'node:crypto';

export const APIS = { RS256: 'https://rs256.bench.example', ES256: 'https://es256.bench.example' };
export const API_SCOPE = 'read:notes';
export const USER_SCOPE = `openid profile email offline_access ${API_SCOPE}`;
/** Never requested: a login stops at the redirect. */
export const CALLBACK = 'https://app.bench.example/callback';
export const PASSWORD = 'a password for the benchmark alone';
export const TOKEN_LIFETIME = 3600;
export const POOL_SIZE = 10;
export const USERS = 1000;
/** Keystead's cost. Type 2 is argon2id. */
export const HASH_COST = { type: 2, memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };

export const clientNumbered = (n) => ({ id: `client-${n}`, secret: `a-secret-for-the-benchmark-alone-${n}` });

/** Hashed, so that neighbours in a table are not neighbours in its indexes. seed.js does the same in SQL. */
export function userNumbered(n) {
  const digest = hash('md5', `user ${n}`);
  return {
    number: n,
    id: `auth0|${digest.slice(0, 24)}`,
    email: `${digest.slice(24)}.${n}@bench.example`,
    name: `User ${n}`,
  };
}

/** From 198.18.0.0/15, which RFC 2544 sets aside for benchmarks. They appear only in X-Forwarded-For. */
export const addressNumbered = (n) => `198.${18 + ((n >> 16) & 1)}.${(n >> 8) & 255}.${n & 255}`;

export const randomBelow = (limit) => Math.floor(Math.random() * limit);
