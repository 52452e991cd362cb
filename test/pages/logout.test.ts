import { expect, test, vi } from 'vitest';
import { DAY } from '../../src/platform/time.ts';
import { advance } from '../support/clock.ts';
import { useKeystead } from '../support/keystead.ts';
import { client, HOME, tenant } from '../support/tenant.ts';

const keystead = await useKeystead(
  tenant({ clients: [client('old', { grant_types: ['implicit', 'authorization_code'], web_origins: [HOME] })] }),
);

async function signedIn(request = { scope: 'openid' }) {
  const agent = keystead.agent();
  const logout = (parameters) => agent.visit(`/oidc/logout?${new URLSearchParams(parameters)}`);
  return { agent, logout, tokens: await keystead.login(request, agent) };
}

test("the user's own ID token, even an expired one, signs out with no question and returns with state", async () => {
  const { agent, logout, tokens } = await signedIn();
  advance(DAY);
  const page = await logout({ id_token_hint: tokens.id_token, post_logout_redirect_uri: HOME, state: 'bye' });
  expect([page.redirect.href, await agent.isSignedIn()]).toEqual([`${HOME}?state=bye`, false]);
});

test("without one, or with somebody else's, the user is asked", async () => {
  const { agent, logout } = await signedIn();
  const other = await signedIn({ username: (await keystead.addUser()).email });
  const page = await logout({ id_token_hint: other.tokens.id_token });
  expect([page.text, await agent.isSignedIn()]).toEqual([expect.stringContaining('Sign out?'), true]);
  expect((await agent.submit(await logout({}))).text).toContain('still signed in');
  expect((await agent.submit(await logout({}), { logout: 'yes' })).text).toContain('signed out');
  expect(await agent.isSignedIn()).toBe(false);
});

test('a forged confirmation is refused', async () => {
  const { agent, logout } = await signedIn();
  expect((await agent.submit(await logout({}), { logout: 'yes', xsrf: 'guess' })).text).toContain('Sign out?');
  expect(await agent.isSignedIn()).toBe(true);
});

test('a question that a second tab has outdated is asked again, and a second answer leads to the app', async () => {
  const { agent, logout } = await signedIn();
  const first = await logout({ client_id: 'web', post_logout_redirect_uri: HOME });
  await logout({});
  const again = await agent.submit(first, { logout: 'yes' });
  for (let click = 0; click < 2; click++)
    expect((await agent.submit(again, { logout: 'yes' })).redirect.href).toBe(HOME);
  expect(await agent.isSignedIn()).toBe(false);
});

test('nobody is sent to an address that is not registered', async () => {
  const { agent, logout, tokens } = await signedIn();
  const post_logout_redirect_uri = 'https://evil.example/';
  const page = await logout({ id_token_hint: tokens.id_token, post_logout_redirect_uri });
  expect([page.status, page.text, await agent.isSignedIn()]).toEqual([
    400,
    expect.stringContaining('allowed_logout_urls'),
    true,
  ]);
  expect(
    (await keystead.agent().visit(`/oidc/logout?post_logout_redirect_uri=${post_logout_redirect_uri}`)).redirect,
  ).toBeUndefined();
});

test('a hint that we did not sign is refused', async () => {
  const { agent, logout, tokens } = await signedIn();
  expect((await logout({ id_token_hint: `${tokens.id_token.slice(0, -8)}AAAAAAAA` })).status).toBe(400);
  expect(await agent.isSignedIn()).toBe(true);
});

test('a browser that is not signed in goes straight back, also after a POST', async () => {
  const page = await keystead.agent().visit('/oidc/logout', { client_id: 'web', post_logout_redirect_uri: HOME });
  expect(page.redirect.href).toBe(HOME);
});

test("logout ends the session's access tokens, but not a login with offline access", async () => {
  const { agent, logout, tokens } = await signedIn();
  const offline = await keystead.login({}, agent);
  await logout({ id_token_hint: tokens.id_token });
  expect((await keystead.userinfo(tokens.access_token)).status).toBe(401);
  expect((await keystead.refresh('web', offline.refresh_token)).status).toBe(200);
});

test.each([
  { response_type: 'code', response_mode: 'query' },
  { response_type: 'token', response_mode: 'fragment' },
  { response_type: 'token', response_mode: 'web_message' },
])('a silent renewal (%j) that a logout overtakes gets nothing', async (request) => {
  const { agent } = await signedIn();
  const { grants } = keystead.services;
  const open = grants.open.bind(grants);
  let opened;
  using _spy = vi.spyOn(grants, 'open').mockImplementation(async (grant) => {
    await agent.visit('/v2/logout');
    opened = await open(grant);
    return opened;
  });
  const page = await agent.authorize({ clientId: 'old', prompt: 'none', ...request });
  const answer = `${page.redirect} ${page.html}`;
  expect([answer.includes('login_required'), /access_token|code[="]/.test(answer)]).toEqual([true, false]);
  expect(await grants.findLive(opened.id)).toBeUndefined();
});

test.each(['/v2/logout', '/oidc/logout'])(
  '%s works with the cookie that a login in another tab has just replaced',
  async (path) => {
    const { agent } = await signedIn();
    const slowTab = keystead.agent();
    slowTab.jar = await agent.jar.clone();
    await agent.code({ prompt: 'login' });
    expect((await slowTab.visit(path)).text).toContain('signed out');
    expect(await agent.isSignedIn()).toBe(false);
  },
);

test('declining to sign out revokes nothing', async () => {
  const agent = keystead.agent();
  const { redirect } = await agent.signIn(await agent.authorize({ clientId: 'old', response_type: 'token' }));
  await agent.submit(await agent.visit('/oidc/logout?client_id=old'));
  expect((await keystead.userinfo(new URLSearchParams(redirect.hash.slice(1)).get('access_token'))).status).toBe(200);
});

test('a request that was in flight during logout cannot write the session back', async () => {
  const { agent, logout, tokens } = await signedIn();
  const cookie = (await agent.jar.getCookies(keystead.url)).find(({ key }) => key === 'keystead_session').value;
  const { sessions } = keystead.services;
  const state = await sessions.find({ cookie });
  await logout({ id_token_hint: tokens.id_token });
  await sessions.save({
    id: state.uid,
    cookie,
    userId: state.accountId,
    clientIds: [],
    loggedInAt: state.loginTs,
    isRenewed: true,
    state,
    origin: {},
  });
  expect(await sessions.find({ cookie })).toBeUndefined();
});
