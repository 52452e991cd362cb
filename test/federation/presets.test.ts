// Each preset against a stand-in that answers as its provider's documentation says. No live service is called.
import { createHmac, generateKeyPairSync } from 'node:crypto';
import { jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { useKeystead } from '../support/keystead.ts';
import { managerOf, userPath } from '../support/management.ts';
import { tenant } from '../support/tenant.ts';
import { CREDENTIALS, lastFailure, loginThrough, useStandIn } from './support/stand-in.ts';

const standIn = await useStandIn();
const { app } = standIn;
const TENANT = '5f1c1d7e-0000-4000-8000-00000000c0de';
const ENTRA = 'https://login.microsoftonline.com';
const APPLE = 'https://appleid.apple.com';
const appleKeys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const app_secret = appleKeys.privateKey.export({ type: 'pkcs8', format: 'pem' });

const preset = (strategy, options = CREDENTIALS, name = strategy) => ({
  name,
  strategy,
  options,
  enabled_clients: ['web'],
  group_roles: [{ group: 'acme/writers', role: 'Editor' }],
});
const connections = [
  ...['google-oauth2', 'github', 'facebook', 'gitlab'].map((strategy) => preset(strategy)),
  preset('apple', { client_id: 'test.example.web', team_id: 'TEAM123456', kid: 'KEY1234567', app_secret }),
  preset('waad', { ...CREDENTIALS, tenant_domain: 'acme.onmicrosoft.com', domain_aliases: ['acme.test'] }, 'acme'),
  {
    ...preset('waad', { ...CREDENTIALS, useCommonEndpoint: true, domain_aliases: ['any.test'] }, 'anyone'),
    group_roles: [],
  },
];
const keystead = await useKeystead(tenant({ connections }), { OUTBOUND_ALLOW: new URL(standIn.url).host });
const manager = await managerOf(keystead);

// Every call goes to the stand-in, with the host as the first step of the path.
const { outbound } = keystead.services;
const guardedFetch = outbound.fetch.bind(outbound);
outbound.fetch = (url, call) => guardedFetch(`${standIn.url}/${url.replace(/^https:\/\//, '')}`, call);

const at = (url) => url.replace('https://', '/');
const login = (connection, account) =>
  loginThrough(keystead, standIn, connection, account, { scope: 'openid profile email roles' });
const idOf = async (connection, account) => (await (await login(connection, account)).tokens()).id;
const placeOf = ({ redirect }) => redirect.origin + redirect.pathname;

function serveOpenId(base, metadata, tokenIssuer = metadata.issuer) {
  const document = {
    ...metadata,
    token_endpoint_auth_methods_supported: ['client_secret_post', 'client_secret_basic'],
  };
  app
    .get(at(`${base}/.well-known/openid-configuration`), (_request, response) => response.json(document))
    .get(at(metadata.jwks_uri), (_request, response) => response.json(standIn.jwks))
    .post(at(metadata.token_endpoint), standIn.tokenEndpoint(tokenIssuer));
}

describe('Google', () => {
  serveOpenId('https://accounts.google.com', {
    issuer: 'https://accounts.google.com',
    authorization_endpoint: 'https://accounts.google.com/o/oauth2/v2/auth',
    token_endpoint: 'https://oauth2.googleapis.com/token',
    jwks_uri: 'https://www.googleapis.com/oauth2/v3/certs',
  });

  test('gives the profile in the ID token', async () => {
    const profile = { email: 'gia@mail.test', email_verified: true, name: 'Gia G', picture: 'https://pictures.test/g' };
    const { start, tokens } = await login('google-oauth2', { claims: { sub: '107691503500061507151', ...profile } });
    expect(placeOf(start)).toBe('https://accounts.google.com/o/oauth2/v2/auth');
    expect((await tokens()).id).toMatchObject({ sub: 'google-oauth2|107691503500061507151', ...profile });
  });

  test('an imported user keeps their id, their address and what they hold', async () => {
    const user = await keystead.addUser({ user_id: 'google-oauth2|555', email_verified: true });
    const id = await idOf('google-oauth2', { claims: { sub: '555', email: user.email, email_verified: true } });
    expect(id).toMatchObject({ sub: 'google-oauth2|555', email: user.email, roles: ['Editor'] });
    expect((await manager.get(userPath(user))).identities).toEqual([
      { connection: 'google-oauth2', provider: 'google-oauth2', user_id: '555', isSocial: true },
    ]);
  });
});

describe('GitHub', () => {
  app
    .post('/github.com/login/oauth/access_token', async (request, response) => {
      // It answers with a form unless JSON is asked for, and with 200 also when it refuses.
      const answer = (await standIn.exchange(request.body)) ?? { error: 'bad_verification_code' };
      if (request.headers.accept === 'application/json') response.json({ ...answer, scope: 'user:email' });
      else response.type('application/x-www-form-urlencoded').send(`${new URLSearchParams(answer)}`);
    })
    .use('/api.github.com', (request, response, next) =>
      request.headers['user-agent'] ? next() : response.sendStatus(403),
    )
    .get('/api.github.com/user', (request, response) => response.json(standIn.accountOf(request).user))
    .get('/api.github.com/user/emails', (request, response) => response.json(standIn.accountOf(request).emails));
  const account = (id, email, emails) => ({
    user: { id, login: 'octo', name: null, email, avatar_url: 'https://pictures.test/o' },
    emails,
  });

  test('a private address is found', async () => {
    const emails = [
      { email: 'old@mail.test', primary: false, verified: true, visibility: null },
      { email: 'octo@mail.test', primary: true, verified: true, visibility: 'private' },
    ];
    const { start, tokens } = await login('github', {
      ...account(583231, null, emails),
      reply: { iss: 'https://github.com/login/oauth' },
    });
    expect([placeOf(start), start.redirect.searchParams.get('scope')]).toEqual([
      'https://github.com/login/oauth/authorize',
      'user:email',
    ]);
    expect((await tokens()).id).toMatchObject({
      sub: 'github|583231',
      nickname: 'octo',
      email: 'octo@mail.test',
      email_verified: true,
    });
  });

  test('an unverified address is not taken for a verified one', async () => {
    const emails = [{ email: 'claimed@mail.test', primary: true, verified: false, visibility: 'public' }];
    expect(await idOf('github', account(2, 'claimed@mail.test', emails))).toMatchObject({ email_verified: false });
  });

  test('a refusal with status 200 is a refusal, and the log names it', async () => {
    expect((await login('github', { ...account(3, null, []), reply: { code: 'wrong' } })).page.status).toBe(400);
    expect(await lastFailure(keystead)).toContain('bad_verification_code');
  });
});

describe('Microsoft Entra ID', () => {
  for (const [path, issuerTenant] of [
    ['acme.onmicrosoft.com', TENANT],
    ['organizations', '{tenantid}'],
  ]) {
    const metadata = {
      issuer: `${ENTRA}/${issuerTenant}/v2.0`,
      authorization_endpoint: `${ENTRA}/${path}/oauth2/v2.0/authorize`,
      token_endpoint: `${ENTRA}/${path}/oauth2/v2.0/token`,
      jwks_uri: `${ENTRA}/${path}/discovery/v2.0/keys`,
    };
    serveOpenId(`${ENTRA}/${path}/v2.0`, metadata);
  }
  const from = (tid, claims) => ({
    claims: { iss: `${ENTRA}/${tid}/v2.0`, tid, oid: 'the-oid', sub: 'pairwise', ...claims },
  });

  test("one tenant's users are known by oid, and another tenant's are refused", async () => {
    const id = await idOf('acme', from(TENANT, { preferred_username: 'eve@acme.test', groups: ['acme/writers'] }));
    expect(id).toMatchObject({ sub: 'waad|the-oid', email: 'eve@acme.test', email_verified: true, roles: ['Editor'] });
    expect((await login('acme', from('another-tenant'))).page.status).toBe(400);
  });

  test("at the shared endpoint the issuer must be the token's own tenant, and only xms_edov verifies", async () => {
    const email = 'boss@any.test';
    expect(await idOf('anyone', from('t1', { email }))).toMatchObject({ sub: 'waad|pairwise', email_verified: false });
    expect(await idOf('anyone', from('t1', { email, xms_edov: true }))).toMatchObject({ email_verified: true });
    expect((await login('anyone', from('t1', { tid: 't2' }))).page.status).toBe(400);
    expect(await lastFailure(keystead)).toContain('"iss"');
  });
});

describe('Apple', () => {
  app
    .get(at(`${APPLE}/auth/keys`), (_request, response) => response.json(standIn.jwks))
    .post(at(`${APPLE}/auth/token`), async ({ body }, response) => {
      const expected = {
        issuer: 'TEAM123456',
        subject: body.client_id,
        audience: APPLE,
        requiredClaims: ['iat', 'exp'],
      };
      const secret = await jwtVerify(body.client_secret, appleKeys.publicKey, expected).catch(() => undefined);
      if (secret?.protectedHeader.kid !== 'KEY1234567') return response.status(400).json({ error: 'invalid_client' });
      return response.json(await standIn.exchange(body, APPLE));
    });

  test('posts its reply without cookies, takes a signed secret, and tells the name once', async () => {
    const claims = { sub: '001234.abcdef.0987', email: 'x1@privaterelay.test', email_verified: 'true' };
    const user = JSON.stringify({ name: { firstName: 'Ada', lastName: 'Apple' }, email: 'forged@mail.test' });
    const agent = keystead.agent();
    const start = await agent.authorize({ connection: 'apple' });
    expect(start.redirect.href).toMatch(
      /^https:\/\/appleid.apple.com\/auth\/authorize\?.*scope=name%20email.*response_mode=form_post/,
    );
    const posted = await keystead.post('/login/callback', { ...standIn.agree(start.redirect, { claims }), user });
    expect((await agent.visit(posted.headers.get('location'))).redirect.searchParams.has('code')).toBe(true);
    const later = await idOf('apple', { claims });
    expect(later).toMatchObject({
      sub: `apple|${claims.sub}`,
      name: 'Ada Apple',
      email: claims.email,
      email_verified: true,
    });
  });

  test('says in its own word that the user cancelled', async () => {
    const { page } = await login('apple', { reply: { error: 'user_cancelled_authorize' } });
    expect(page.text).toContain('Signing in with Apple was cancelled');
  });
});

describe('Facebook', () => {
  app
    .post('/graph.facebook.com/oauth/access_token', standIn.tokenEndpoint())
    .get('/graph.facebook.com/me', (request, response) => {
      const token = request.headers.authorization.replace('Bearer ', '');
      if (request.query.appsecret_proof !== createHmac('sha256', CREDENTIALS.client_secret).update(token).digest('hex'))
        return response.status(400).json({ error: { type: 'GraphMethodException', code: 100 } });
      const { me } = standIn.accountOf(request);
      return response.json(Object.fromEntries(request.query.fields.split(',').map((name) => [name, me[name]])));
    });

  test('gives the fields that are asked for, perhaps without an address', async () => {
    const me = { id: '10158', name: 'Fay F', first_name: 'Fay', picture: { data: { url: 'https://pictures.test/f' } } };
    const id = await idOf('facebook', { me });
    expect([id.email, id]).toMatchObject([
      undefined,
      { sub: 'facebook|10158', given_name: 'Fay', picture: 'https://pictures.test/f' },
    ]);
    expect(await idOf('facebook', { me: { ...me, email: 'fay@mail.test' } })).toMatchObject({
      email: 'fay@mail.test',
      email_verified: false,
    });
  });
});

test('GitLab has the groups in userinfo', async () => {
  const base = 'https://gitlab.com';
  const metadata = {
    issuer: base,
    authorization_endpoint: `${base}/oauth/authorize`,
    token_endpoint: `${base}/oauth/token`,
    userinfo_endpoint: `${base}/oauth/userinfo`,
    jwks_uri: `${base}/oauth/discovery/keys`,
  };
  serveOpenId(base, metadata);
  app.get(at(metadata.userinfo_endpoint), standIn.userinfo);
  const userinfo = {
    sub: '77',
    nickname: 'lab',
    email: 'lab@mail.test',
    email_verified: true,
    groups: ['acme', 'acme/writers'],
  };
  const id = await idOf('gitlab', { claims: { sub: '77', groups_direct: ['acme'] }, userinfo });
  expect(id).toMatchObject({ sub: 'gitlab|77', nickname: 'lab', email_verified: true, roles: ['Editor'] });
});
