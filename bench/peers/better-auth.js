// better-auth with its OAuth provider, on its own Postgres adapter and the schema that its migration makes.
import { hash, randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { oauthProvider } from '@better-auth/oauth-provider';
import argon2 from 'argon2';
import { betterAuth } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import { jwt } from 'better-auth/plugins/jwt';
import pg from 'pg';
import {
  API_SCOPE,
  APIS,
  CALLBACK,
  clientNumbered,
  HASH_COST,
  PASSWORD,
  POOL_SIZE,
  TOKEN_LIFETIME,
  USER_SCOPE,
  USERS,
  userNumbered,
} from '../harness/fixture.js';
import { loginPage } from './login-page.js';

const { HOST, PORT, ISSUER, DATABASE_URL } = process.env;
const client = clientNumbered(0);
const scopes = USER_SCOPE.split(' ');
const pool = new pg.Pool({ connectionString: DATABASE_URL, max: POOL_SIZE });

const options = {
  baseURL: new URL(ISSUER).origin,
  secret: randomBytes(32).toString('hex'),
  database: pool,
  telemetry: { enabled: false },
  // It allows 20 token requests a minute from one address.
  rateLimit: { enabled: false },
  emailAndPassword: {
    enabled: true,
    password: {
      hash: (password) => argon2.hash(password, HASH_COST),
      verify: ({ hash: stored, password }) => argon2.verify(stored, password),
    },
  },
  plugins: [
    jwt({
      jwks: { keyPairConfig: { alg: 'RS256', modulusLength: 2048 }, keyPairConfigs: [{ alg: 'ES256' }] },
      // Or each look at a session would sign a JWT that nobody reads.
      disableSettingJwtHeader: true,
    }),
    oauthProvider({
      loginPage: '/login',
      consentPage: '/consent',
      scopes,
      resources: Object.entries(APIS).map(([signingAlgorithm, identifier]) => ({ identifier, signingAlgorithm })),
      // Its own caches, switched on as its documentation offers them.
      cachedResources: new Set(Object.values(APIS)),
      cachedTrustedClients: new Set([client.id]),
      enforcePerClientResources: false,
      accessTokenExpiresIn: TOKEN_LIFETIME,
      m2mAccessTokenExpiresIn: TOKEN_LIFETIME,
    }),
  ],
};

await (await getMigrations(options)).runMigrations();
const auth = betterAuth(options);
const { adapter } = await auth.$context;
const dates = { createdAt: new Date(), updatedAt: new Date() };
const create = (model, data) => adapter.create({ model, data: { ...data, ...dates }, forceAllowId: true });

await create('oauthClient', {
  clientId: client.id,
  clientSecret: hash('sha256', client.secret, 'base64url'),
  tokenEndpointAuthMethod: 'client_secret_post',
  grantTypes: ['client_credentials', 'authorization_code', 'refresh_token'],
  responseTypes: ['code'],
  redirectUris: [CALLBACK],
  scopes,
  clientCredentialsScopes: [API_SCOPE],
  skipConsent: true,
});
const password = await argon2.hash(PASSWORD, HASH_COST);
await Promise.all(
  Array.from({ length: USERS }, async (_, n) => {
    const { id, email, name } = userNumbered(n);
    await create('user', { id, email, name, emailVerified: true });
    await create('account', { userId: id, accountId: id, providerId: 'credential', password });
  }),
);
await pool.query('ANALYZE "user", account');
// A key is made on first use, and the load generator reads the JWKS only once.
for (const resource of Object.values(APIS)) {
  const fields = { grant_type: 'client_credentials', client_id: client.id, client_secret: client.secret, resource };
  const response = await auth.handler(
    new Request(`${ISSUER}/oauth2/token`, { method: 'POST', body: new URLSearchParams(fields) }),
  );
  if (!response.ok) throw new Error(await response.text());
}

const handle = toNodeHandler(auth);
createServer((request, response) => {
  if (!request.url.startsWith('/login?')) return handle(request, response);
  return response.setHeader('content-type', 'text/html').end(loginPage('/api/auth/sign-in/email'));
}).listen(Number(PORT), HOST);
