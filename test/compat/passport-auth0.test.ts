import session from 'express-session';
import passport from 'passport';
import Auth0Strategy from 'passport-auth0';
import { expect, test } from 'vitest';
import { describeInChromium, heading, signIn, useChromium } from '../support/chromium.ts';
import { addMessagesApi, useExpress, useSecureKeystead } from '../support/https.ts';
import { client, EDITOR, MESSAGES, secretOf } from '../support/tenant.ts';

const newPage = useChromium();
const site = await useExpress();
const keystead = await useSecureKeystead({
  clients: [client('app', { callbacks: [`${site.url}/callback`], allowed_logout_urls: [site.url] })],
});
addMessagesApi(site, keystead);

const options = {
  domain: keystead.domain,
  clientID: 'app',
  clientSecret: secretOf('app'),
  callbackURL: `${site.url}/callback`,
};
passport.use(
  new Auth0Strategy(options, (accessToken, refreshToken, _extra, profile, done) =>
    done(null, { accessToken, refreshToken, profile }),
  ),
);
passport.serializeUser((user, done) => done(null, user));
passport.deserializeUser((user, done) => done(null, user));

const SCOPE = 'openid email profile offline_access read:messages';
site.app
  .use(
    session({ secret: 'a long, randomly-generated string', resave: false, saveUninitialized: true }),
    passport.session(),
  )
  .get('/login', passport.authenticate('auth0', { scope: SCOPE, audience: MESSAGES }))
  .get('/renew', passport.authenticate('auth0', { scope: SCOPE, audience: MESSAGES, prompt: 'none' }))
  .get('/bare', passport.authenticate('auth0', {}))
  .get('/callback', passport.authenticate('auth0', { successRedirect: '/user' }))
  .get('/user', (request, response) => response.json(request.user))
  .get('/logout', (request, response) =>
    request.logout(() =>
      response.redirect(`https://${keystead.domain}/v2/logout?client_id=app&returnTo=${encodeURIComponent(site.url)}`),
    ),
  )
  .get('/', (_request, response) => response.send('<h1>Home</h1>'));

async function login(path) {
  const page = await newPage();
  await page.goto(site.url + path);
  const answer = page.waitForResponse(`${site.url}/user`);
  await signIn(page);
  return { page, user: await (await answer).json() };
}

describeInChromium('passport-auth0', () => {
  test('login, an API call, renewal and logout', async () => {
    const { page, user } = await login('/login');
    expect(user.profile).toMatchObject({
      id: 'auth0|editor',
      provider: 'auth0',
      displayName: 'Sample Editor',
      emails: [{ value: EDITOR }],
    });
    const silent = await (await page.goto(`${site.url}/renew`)).json();
    const refreshed = (await keystead.refresh('app', user.refreshToken)).body;
    expect(
      await site.statuses('/api/messages', [user.accessToken, silent.accessToken, refreshed.access_token]),
    ).toEqual([200, 200, 200]);

    await page.goto(`${site.url}/logout`);
    expect(await heading(page)).toBe('Home');
    await page.goto(`${site.url}/login`);
    expect(await heading(page)).toBe('Sign in');
  });

  test('with no scope, where it still sends a nonce', async () => {
    expect((await login('/bare')).user.profile.id).toBe('auth0|editor');
  });
});
