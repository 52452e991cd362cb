// Stock oidc-provider, with clients, accounts and tokens read through Prisma: what a team would build instead.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import Provider, { errors } from 'oidc-provider';
import { API_SCOPE, APIS, TOKEN_LIFETIME, USER_SCOPE } from '../../harness/fixture.js';
import { prismaAdapter } from './adapter.js';
import { openDatabase } from './database.js';
import { addSignIn, claimsOf } from './sign-in.js';

const { HOST, PORT, ISSUER, DATABASE_URL } = process.env;
const DAY = 86_400;
const db = await openDatabase(DATABASE_URL);
const newKey = (alg, ...kind) => ({ ...generateKeyPairSync(...kind).privateKey.export({ format: 'jwk' }), alg });

function getResourceServerInfo(_ctx, audience) {
  const alg = Object.keys(APIS).find((each) => APIS[each] === audience);
  if (!alg) throw new errors.InvalidTarget();
  return { audience, scope: API_SCOPE, accessTokenFormat: 'jwt', jwt: { sign: { alg } } };
}

const provider = new Provider(ISSUER, {
  adapter: prismaAdapter(db),
  jwks: { keys: [newKey('RS256', 'rsa', { modulusLength: 2048 }), newKey('ES256', 'ec', { namedCurve: 'P-256' })] },
  cookies: { keys: [randomBytes(32).toString('hex')] },
  scopes: USER_SCOPE.split(' '),
  claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['name'] },
  async findAccount(_ctx, id) {
    const account = await db.account.findUnique({ where: { id } });
    return account ? { accountId: id, claims: () => claimsOf(account) } : undefined;
  },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_ctx, client, token) => token.clientId === client.clientId },
    resourceIndicators: { enabled: true, getResourceServerInfo, useGrantedResource: () => true },
  },
  // As in Keystead: a refresh token needs no prompt=consent, outlives the session and rotates at each use.
  issueRefreshToken: () => true,
  expiresWithSession: () => false,
  rotateRefreshToken: true,
  ttl: {
    AccessToken: TOKEN_LIFETIME,
    ClientCredentials: TOKEN_LIFETIME,
    IdToken: TOKEN_LIFETIME,
    Interaction: TOKEN_LIFETIME,
    Session: 7 * DAY,
    RefreshToken: 15 * DAY,
    Grant: 30 * DAY,
  },
});
addSignIn(provider, db, getResourceServerInfo);
provider.on('server_error', (_ctx, error) => console.error(error));
provider.listen(Number(PORT), HOST);
