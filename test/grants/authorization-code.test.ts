import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { sentToApp } from '../support/agent.ts';
import { advance } from '../support/clock.ts';
import { useKeystead } from '../support/keystead.ts';
import { BANK, CALLBACK, client, EDITOR, MESSAGES, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(
  tenant({
    clients: [
      client('strict', { require_pkce: true }),
      client('native', { app_type: 'native', callbacks: ['http://127.0.0.1/done', 'myapp://done'] }),
    ],
  }),
);
const NO_PKCE = { code_challenge: undefined, code_challenge_method: undefined };
const agent = keystead.agent();

describe('tokens', () => {
  test('the access token is a JWT for the API and for userinfo', async () => {
    const tokens = await keystead.login({ scope: 'openid read:messages admin:access' }, agent);
    const { payload, protectedHeader } = await keystead.verify(tokens.access_token);
    expect(protectedHeader).toEqual({ alg: 'RS256', typ: 'JWT', kid: expect.any(String) });
    expect(payload).toEqual({
      iss: keystead.issuer,
      sub: 'auth0|editor',
      aud: [MESSAGES, `${keystead.url}/userinfo`],
      iat: expect.any(Number),
      exp: payload.iat + 3600,
      jti: expect.any(String),
      gid: expect.any(String),
      amr: ['pwd'],
      auth_time: expect.any(Number),
      azp: 'web',
      client_id: 'web',
      scope: 'openid read:messages',
      permissions: ['read:messages', 'write:messages'],
    });
    expect(tokens).toMatchObject({ token_type: 'Bearer', expires_in: 3600, scope: 'openid read:messages' });
    expect(tokens.refresh_token).toBeUndefined();
  });

  test('without openid there is one audience and no ID token', async () => {
    const tokens = await keystead.login({ audience: BANK, scope: 'view:balance' }, agent);
    const { payload, protectedHeader } = await keystead.verify(tokens.access_token, BANK);
    expect([protectedHeader.typ, payload.aud, tokens.id_token]).toEqual(['at+jwt', BANK, undefined]);
  });

  test('an audience need not be a URI, and roles are added where asked for', async () => {
    const tokens = await keystead.login({ audience: 'api1', scope: 'openid roles full_access' }, agent);
    const { payload } = await keystead.verify(tokens.access_token, 'api1');
    expect([payload.roles, payload.permissions]).toEqual([['Editor'], undefined]);
    expect(decodeJwt(tokens.id_token).roles).toEqual(['Editor']);
  });

  test('without an audience the token is opaque, and the ID token has only the claims asked for', async () => {
    const tokens = await keystead.login({ audience: undefined, scope: 'openid email read:messages' }, agent);
    expect(tokens.access_token).not.toContain('.');
    expect(tokens.scope).toBe('openid email');
    const { payload } = await keystead.verify(tokens.id_token, 'web');
    expect([payload.email, payload.name, payload.roles]).toEqual([EDITOR, undefined, undefined]);
  });

  test('a request for no scope is a request for openid', async () => {
    expect((await keystead.login({ scope: undefined }, agent)).scope).toBe('openid');
  });

  test('a login that asks only for what the user lacks gets a token with no scope', async () => {
    const tokens = await keystead.login({ scope: 'admin:access' }, agent);
    expect([tokens.scope, decodeJwt(tokens.access_token).scope]).toEqual(['', '']);
  });
});

describe('a code', () => {
  test('comes with state and iss', async () => {
    await agent.code();
    expect(sentToApp(await agent.authorize())).toEqual({
      code: expect.any(String),
      state: 'the-state',
      iss: keystead.issuer,
    });
  });

  test('works once, and its second use revokes what the first got', async () => {
    const code = await agent.code();
    const { body } = await keystead.exchange(code);
    expect(await keystead.exchange(code)).toMatchObject({ status: 400, body: { error: 'invalid_grant' } });
    expect((await keystead.userinfo(body.access_token)).status).toBe(401);
    expect((await keystead.refresh('web', body.refresh_token)).status).toBe(400);
  });

  test('expires after a minute', async () => {
    const code = await agent.code();
    advance(61);
    expect((await keystead.exchange(code)).body.error).toBe('invalid_grant');
  });

  test('is not voided by a login in a second tab', async () => {
    const codes = [await agent.code({ scope: 'openid' }), await agent.code({ scope: 'openid' })];
    for (const code of codes) expect((await keystead.exchange(code)).status).toBe(200);
  });

  test.each([
    ['a wrong verifier', { code_verifier: 'x'.repeat(43) }, 'invalid_grant', 'code verifier'],
    ['no verifier', { code_verifier: undefined }, 'invalid_grant', 'code verifier'],
    ['another redirect_uri', { redirect_uri: `${CALLBACK}/` }, 'invalid_grant', 'redirect_uri'],
    ['another client', { client_id: 'spa', client_secret: undefined }, 'invalid_grant', 'Invalid authorization code'],
    ['another audience', { audience: BANK }, 'invalid_target', ''],
    ['a wrong secret', { client_secret: 'wrong' }, 'invalid_client', ''],
    ['no secret', { client_secret: undefined }, 'invalid_client', ''],
  ])('is refused with %s', async (_what, fields, error, description) => {
    const { body } = await keystead.exchange(await agent.code(), fields);
    expect(body).toEqual({ error, error_description: expect.stringContaining(description) });
  });
});

describe('PKCE', () => {
  test.each([
    ['spa', 'token_endpoint_auth_method'],
    ['strict', 'require_pkce'],
  ])('is required of %s, and the refusal names %s', async (clientId, setting) => {
    const answer = sentToApp(await agent.authorize({ clientId, ...NO_PKCE }));
    expect(answer).toMatchObject({ error: 'invalid_request', error_description: expect.stringContaining(setting) });
  });

  test('may be left out by a confidential client, but not added half way', async () => {
    expect((await keystead.exchange(await agent.code(NO_PKCE), { code_verifier: undefined })).status).toBe(200);
    expect((await keystead.exchange(await agent.code(NO_PKCE))).body.error).toBe('invalid_request');
  });

  test('does not take the plain method', async () => {
    expect(sentToApp(await agent.authorize({ code_challenge_method: 'plain' })).error).toBe('invalid_request');
  });
});

describe('a misconfigured client', () => {
  test.each([
    `${CALLBACK}/`,
    `${CALLBACK}?x=1`,
    'http://localhost:3001/callback',
    'http://LOCALHOST:3000/callback',
    'https://evil.example/',
  ])('is not sent to %s, and is told of callbacks', async (redirect_uri) => {
    const page = await agent.authorize({ redirect_uri });
    expect([page.status, page.redirect]).toEqual([400, undefined]);
    expect(page.text).toContain(`'${redirect_uri}' is not among the callbacks of the client 'The web app'`);
  });

  test('is told of an unknown client_id', async () => {
    expect((await agent.authorize({ clientId: 'nobody' })).text).toContain("no client has the client_id 'nobody'");
  });

  test.each([
    [{ audience: `${MESSAGES}/` }, 'invalid_target', 'resourceServers'],
    [{ clientId: 'tool' }, 'unauthorized_client', 'grant_types'],
  ])('with %j gets %s, naming %s', async (request, error, setting) => {
    const answer = sentToApp(await agent.authorize(request));
    expect(answer).toMatchObject({ error, error_description: expect.stringContaining(setting), state: 'the-state' });
  });
});

describe('a native client', () => {
  test('may use any loopback port, but no other path', async () => {
    const redirect_uri = 'http://127.0.0.1:50123/done';
    const code = await keystead.agent().code({ clientId: 'native', redirect_uri });
    expect((await keystead.exchange(code, { redirect_uri })).status).toBe(200);
    expect((await agent.authorize({ clientId: 'native', redirect_uri: `${redirect_uri}2` })).status).toBe(400);
  });

  test('gets no code without the user, since any program can claim its callback', async () => {
    await agent.code();
    const request = { clientId: 'native', redirect_uri: 'myapp://done', prompt: 'none' };
    expect(sentToApp(await agent.authorize(request)).error).toBe('consent_required');
  });
});
