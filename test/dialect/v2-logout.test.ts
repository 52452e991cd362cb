import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { useKeystead } from '../support/keystead.ts';
import { client, HOME, tenant } from '../support/tenant.ts';

const REGISTERED = [
  'https://*.preview.example.com/bye',
  'https://app.example.com',
  'https://app.example.com/Out',
  'myapp://bye',
  'https://*.com/',
];
const keystead = await useKeystead({
  ...tenant({ clients: [client('app', { allowed_logout_urls: REGISTERED })] }),
  tenant: { allowed_logout_urls: ['https://www.example.com/'] },
});
const logout = (parameters, agent = keystead.agent()) =>
  agent.step(`${keystead.url}/v2/logout?${new URLSearchParams(parameters)}&federated`);

test.each([
  ['https://app.example.com', 'https://app.example.com/'],
  ['HTTPS://APP.example.com:443/', 'https://app.example.com/'],
  ['https://app.example.com/Out?why=idle#top', 'https://app.example.com/Out?why=idle#top'],
  ['https://pr-7.preview.example.com/bye', 'https://pr-7.preview.example.com/bye'],
  ['https://app.example.com/Out?\r\nSet-Cookie: a=b', 'https://app.example.com/Out?Set-Cookie:%20a=b'],
  ['myapp://bye', 'myapp://bye'],
  ['', 'https://app.example.com/'],
])('returnTo=%j leads to %s', async (returnTo, target) => {
  expect((await logout({ client_id: 'app', returnTo })).headers.get('location')).toBe(target);
});

test.each([
  'https://evil.example/',
  'http://app.example.com',
  'https://app.example.com:8443/',
  'https://app.example.com/out',
  'https://app.example.com/Out/more',
  'https://app.example.com.evil.example/',
  'https://app.example.com@evil.example/',
  'https://user@app.example.com/',
  'https://evil.example\\@app.example.com/',
  'https://evil.example/.preview.example.com/bye',
  'https://evil.example#.preview.example.com/bye',
  'https://a.b.preview.example.com/bye',
  'https://preview.example.com/bye',
  'https://evilpreview.example.com/bye',
  'https://evil.com/',
  'https://www.example.com/',
  '//evil.example',
  'javascript:alert(1)',
])('returnTo=%s is refused', async (returnTo) => {
  const page = await logout({ client_id: 'app', returnTo });
  expect([page.status, page.redirect, page.text]).toEqual([
    400,
    undefined,
    expect.stringContaining('allowed_logout_urls'),
  ]);
});

test("without client_id the tenant's list applies, and no client's", async () => {
  expect((await logout({ returnTo: 'https://www.example.com' })).redirect.href).toBe('https://www.example.com/');
  for (const more of [{}, { client_id: 'nobody' }])
    expect((await logout({ returnTo: HOME, ...more })).status).toBe(400);
});

test('it signs out with no question, but not if it refuses', async () => {
  const agent = keystead.agent();
  await agent.code();
  await logout({ returnTo: 'https://evil.example/' }, agent);
  expect(await agent.isSignedIn()).toBe(true);
  expect((await agent.visit('/v2/logout')).text).toContain('You’re signed out');
  expect(await agent.isSignedIn()).toBe(false);
});

test('/oidc/logout also compares the query, and takes the sid as proof', async () => {
  const agent = keystead.agent();
  const { sid } = decodeJwt((await keystead.login({ clientId: 'app' }, agent)).id_token);
  const end = (post_logout_redirect_uri, logout_hint) =>
    agent.visit(`/oidc/logout?${new URLSearchParams({ client_id: 'app', post_logout_redirect_uri, logout_hint })}`);
  expect((await end('https://app.example.com/?added=1', sid)).status).toBe(400);
  expect((await end('https://app.example.com/', 'a guess')).text).toContain('Sign out?');
  expect((await end('https://app.example.com/', sid)).redirect.href).toBe('https://app.example.com/');
  expect(await agent.isSignedIn()).toBe(false);
});
