import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { CALLBACK, tenant } from '../support/tenant.ts';

const keystead = await useKeystead();

/** fetch would not let the Host header be forged. */
function getForged(url) {
  const headers = {
    host: 'evil.example',
    'x-forwarded-host': 'evil.example',
    'x-forwarded-proto': 'http',
    forwarded: 'host=evil.example',
  };
  return new Promise((resolve, reject) => request(url, { headers }, resolve).on('error', reject).end());
}

test('the JWKS is cacheable, holds nothing private, and has the next key beside the one that signs', async () => {
  const { body, headers } = await keystead.get('/.well-known/jwks.json');
  expect([headers.get('cache-control'), headers.get('access-control-allow-origin')]).toEqual([
    'public, max-age=300',
    '*',
  ]);
  for (const key of body.keys) expect(Object.keys(key).filter((name) => /^(d|p|q|dp|dq|qi|k)$/.test(name))).toEqual([]);

  const kidOf = async (state) =>
    (await keystead.services.db.signingKey.findFirst({ where: { state, alg: 'RS256' } })).kid;
  expect(body.keys.map(({ kid }) => kid)).toEqual(
    expect.arrayContaining([await kidOf('current'), await kidOf('next')]),
  );
  const { access_token, id_token } = await keystead.login();
  for (const token of [access_token, id_token]) expect(decodeProtectedHeader(token).kid).toBe(await kidOf('current'));
});

test('both discovery documents are the same', async () => {
  const { body } = await keystead.get('/.well-known/openid-configuration');
  expect((await keystead.get('/.well-known/oauth-authorization-server')).body).toEqual(body);
  expect(body).toMatchObject({
    token_endpoint: `${keystead.url}/oauth/token`,
    code_challenge_methods_supported: ['S256'],
  });
});

test('behind a proxy, every URL and cookie follows ISSUER and none follows a header', async () => {
  const ISSUER = 'https://login.example.com/auth/';
  await using proxied = await startKeystead(tenant(), { ISSUER, TRUST_PROXY: 'loopback' });

  const metadata = JSON.parse(await text(await getForged(`${proxied.url}/.well-known/openid-configuration`)));
  const urls = Object.entries(metadata).filter(([name]) => /(_endpoint|_uri|^issuer)$/.test(name));
  expect(urls.length).toBeGreaterThanOrEqual(8);
  for (const [, url] of urls) expect(url.startsWith(ISSUER), url).toBe(true);

  const { headers } = (
    await getForged(`${proxied.url}/authorize?client_id=web&response_type=code&redirect_uri=${CALLBACK}`)
  ).resume();
  expect(headers.location.startsWith(`${ISSUER}login/`)).toBe(true);
  expect(headers['strict-transport-security']).toContain('max-age');
  expect(headers['set-cookie'].length).toBeGreaterThan(0);
  for (const cookie of headers['set-cookie']) expect(cookie).toMatch(/^keystead_.*; path=\/auth\/.*; secure; httponly/);
});

test('the token endpoint answers only the origins that the client has registered', async () => {
  const { refresh_token } = await keystead.login({ clientId: 'spa' });
  const from = (origin) => keystead.token('spa', { grant_type: 'refresh_token', refresh_token }, { origin });
  const refused = await from('https://evil.example');
  expect([refused.status, refused.headers.get('access-control-allow-origin')]).toEqual([400, null]);
  expect(refused.body.error_description).toContain('web_origins');
  const allowed = await from('http://localhost:5173');
  expect([allowed.status, allowed.headers.get('access-control-allow-origin')]).toEqual([200, 'http://localhost:5173']);
});
