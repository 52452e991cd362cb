// The floor: bare Fastify routes that do the cryptography that each flow cannot avoid, and store nothing.
// It runs on Keystead's own Fastify and argon2.
import { createHmac, generateKeyPairSync, randomBytes, randomUUID, sign, timingSafeEqual, verify } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import argon2 from 'argon2';
import Fastify from 'fastify';
import pLimit from 'p-limit';
import {
  API_SCOPE,
  APIS,
  clientNumbered,
  HASH_COST,
  PASSWORD,
  TOKEN_LIFETIME,
  USER_SCOPE,
  USERS,
  userNumbered,
} from '../harness/fixture.js';

const { HOST, PORT, ISSUER } = process.env;
// With a callback these run in the thread pool, and so use every core.
const [signInPool, verifyInPool] = [promisify(sign), promisify(verify)];
const keys = {
  RS256: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
};
const jwks = JSON.stringify({
  keys: Object.entries(keys).map(([alg, { publicKey }]) => ({ ...publicKey.export({ format: 'jwk' }), alg, kid: alg })),
});
const hashKey = randomBytes(32);
const keyedHash = (secret) => createHmac('sha256', hashKey).update(secret).digest();
const secretHash = keyedHash(clientNumbered(0).secret);
const passwordHash = await argon2.hash(PASSWORD, HASH_COST);
// More hashes at once than cores would only fight over the caches.
const hashingSlot = pLimit(availableParallelism());
const users = Array.from({ length: USERS }, (_, n) => userNumbered(n));
const usersById = new Map(users.map((user) => [user.id, user]));
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

async function signJwt(alg, claims) {
  const iat = Math.floor(Date.now() / 1000);
  const payload = { iss: ISSUER, iat, exp: iat + TOKEN_LIFETIME, jti: randomUUID(), ...claims };
  const signed = `${encode({ alg, typ: 'JWT', kid: alg })}.${encode(payload)}`;
  const signature = await signInPool('sha256', Buffer.from(signed), {
    key: keys[alg].privateKey,
    dsaEncoding: 'ieee-p1363',
  });
  return `${signed}.${signature.toString('base64url')}`;
}

async function verifyJwt(token) {
  const [header, payload, signature] = token.split('.');
  const signed = Buffer.from(`${header}.${payload}`);
  if (!(await verifyInPool('sha256', signed, keys.RS256.publicKey, Buffer.from(signature, 'base64url'))))
    throw new Error('A wrong signature');
  return JSON.parse(Buffer.from(payload, 'base64url'));
}

function authenticate(body) {
  if (!timingSafeEqual(keyedHash(body.get('client_secret')), secretHash)) throw new Error('A wrong secret');
  return body.get('client_id');
}

const bearer = (access_token) => ({ access_token, token_type: 'Bearer', expires_in: TOKEN_LIFETIME });

const grants = {
  async client_credentials(body, client_id) {
    const aud = body.get('audience');
    const claims = { sub: `${client_id}@clients`, aud, client_id, scope: API_SCOPE };
    return bearer(await signJwt(aud === APIS.ES256 ? 'ES256' : 'RS256', claims));
  },
  async refresh_token(body, client_id) {
    const spent = body.get('refresh_token');
    const { number, id: sub, email, name } = users[Number.parseInt(spent, 10)];
    const [accessToken, id_token] = await Promise.all([
      signJwt('RS256', { sub, aud: APIS.RS256, client_id, scope: USER_SCOPE }),
      signJwt('RS256', { sub, aud: client_id, email, name }),
    ]);
    return { ...bearer(accessToken), id_token, refresh_token: `${number}.${keyedHash(spent).toString('base64url')}` };
  },
  // No tokens: the target is a share of bare argon2id.
  password: async (body) => ({ matches: await hashingSlot(() => argon2.verify(passwordHash, body.get('password'))) }),
};

const app = Fastify();
app.addContentTypeParser('application/x-www-form-urlencoded', { parseAs: 'string' }, (_request, body, done) =>
  done(null, new URLSearchParams(body)),
);
app.post('/oauth/token', ({ body }) => grants[body.get('grant_type')](body, authenticate(body)));
app.post('/oauth/introspect', async ({ body }) => {
  authenticate(body);
  return { active: true, ...(await verifyJwt(body.get('token'))) };
});
app.get('/userinfo', async ({ headers }) => {
  const { id, email, name } = usersById.get((await verifyJwt(headers.authorization.slice('Bearer '.length))).sub);
  return { sub: id, email, name };
});
app.get('/.well-known/jwks.json', (_request, reply) => reply.type('application/json').send(jwks));
await app.listen({ host: HOST, port: Number(PORT) });
