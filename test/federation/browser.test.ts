// An app written for Auth0 signs users in through three providers that are not Keystead's own code.
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { AxeBuilder } from '@axe-core/playwright';
import session from 'express-session';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import { Passport } from 'passport';
import Auth0Strategy from 'passport-auth0';
import { expect, inject, test } from 'vitest';
import { describeInChromium, heading, signIn, useApp, useChromium } from '../support/chromium.ts';
import { addAdministrator } from '../support/console.ts';
import { useExpress, useSecureKeystead } from '../support/https.ts';
import { managerOf } from '../support/management.ts';
import { findSlapd, hasSimpleSamlPhp } from '../support/programs.ts';
import { client, secretOf } from '../support/tenant.ts';
import { BASE_DN, ENGINEERS, passwordOf, READER, useOpenLdap, useSimpleSamlPhp } from './support/daemons.ts';
import { CREDENTIALS } from './support/stand-in.ts';

const newPage = useChromium();
const site = await useExpress();
const keystead = await useSecureKeystead(
  { clients: [client('app', { callbacks: [`${site.url}/callback`] })] },
  { OUTBOUND_ALLOW: 'loopback' },
);
const manager = await managerOf(keystead);
const connect = (settings) => manager.ok('POST', '/connections', { enabled_clients: ['app'], ...settings });

const passport = new Passport().use(
  new Auth0Strategy(
    { domain: keystead.domain, clientID: 'app', clientSecret: secretOf('app'), callbackURL: `${site.url}/callback` },
    (_access, _refresh, _extra, profile, done) => done(null, profile),
  ),
);
site.app
  .use(session({ secret: 'a long, randomly-generated string', resave: false, saveUninitialized: true }))
  .get('/login', (request, response, next) =>
    passport.authenticate('auth0', { scope: 'openid email profile roles', ...request.query })(request, response, next),
  )
  .get('/callback', passport.authenticate('auth0', { session: false }), (request, response) =>
    response.json(request.user),
  );

async function profileAfter(page, act) {
  const answer = page.waitForResponse((response) => response.url().startsWith(`${site.url}/callback`));
  await act();
  return (await answer).json();
}

async function expectAccessible(page) {
  expect((await new AxeBuilder({ page }).analyze()).violations.map(({ id }) => id)).toEqual([]);
}

/** Stock oidc-provider, with a page of its own that asks for a name. */
async function useOtherProvider() {
  let answer;
  const issuer = await useApp((request, response) => answer(request, response));
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  const provider = new Provider(issuer, {
    clients: [{ ...CREDENTIALS, redirect_uris: [`${keystead.url}/login/callback`] }],
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: ['a key for tests'] },
    pkce: { required: () => true },
    features: { devInteractions: { enabled: false } },
    claims: { email: ['email', 'email_verified'], profile: ['name', 'groups'] },
    ttl: Object.fromEntries(['Interaction', 'Session', 'Grant', 'AccessToken', 'IdToken'].map((kind) => [kind, 600])),
    findAccount: (_ctx, sub) => ({
      accountId: sub,
      claims: () => ({
        sub,
        name: 'Olive Other',
        email: `${sub}@other.test`,
        email_verified: true,
        groups: ['writers'],
      }),
    }),
  });
  const protocol = provider.callback();
  answer = async (request, response) => {
    if (!request.url.startsWith('/interaction/')) return protocol(request, response);
    if (request.method === 'GET')
      return response
        .setHeader('content-type', 'text/html')
        .end(
          '<form method="post"><input name="who" aria-label="Who"><button>Agree</button><button name="no">Cancel</button></form>',
        );
    const form = new URLSearchParams(await text(request));
    if (form.has('no')) return provider.interactionFinished(request, response, { error: 'access_denied' });
    const grant = new provider.Grant({ accountId: form.get('who'), clientId: CREDENTIALS.client_id });
    grant.addOIDCScope('openid profile email');
    const result = { login: { accountId: form.get('who') }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  };
  return issuer;
}

const other = await connect({
  name: 'other',
  strategy: 'oidc',
  display_name: 'Other Corp',
  options: { ...CREDENTIALS, discovery_url: `${await useOtherProvider()}/.well-known/openid-configuration` },
  group_roles: [{ group: 'writers', role: 'Editor' }],
});
const saml = hasSimpleSamlPhp() && (await useSimpleSamlPhp());
const ldap = findSlapd() && (await useOpenLdap(['lee']));

async function agreeAs(page, who) {
  await page.getByLabel('Who').fill(who);
  await page.getByRole('button', { name: 'Agree' }).click();
}

describeInChromium('passport-auth0 sees the profile', () => {
  test('from another OpenID provider, after the user has cancelled there once', async () => {
    const page = await newPage();
    await page.goto(`${site.url}/login`);
    await page.getByRole('link', { name: 'Continue with Other Corp' }).click();
    await page.getByRole('button', { name: 'Cancel' }).click();
    await page.getByText('Signing in with Other Corp was cancelled').waitFor();
    await page.getByRole('link', { name: 'Sign in another way' }).click();
    await expectAccessible(page);
    await page.getByRole('link', { name: 'Continue with Other Corp' }).click();
    expect(await profileAfter(page, () => agreeAs(page, 'olive'))).toMatchObject({
      id: 'oidc|other|olive',
      provider: 'oidc',
      displayName: 'Olive Other',
      emails: [{ value: 'olive@other.test' }],
      _json: { email_verified: true, roles: ['Editor'] },
    });
  });

  test.skipIf(!saml)('from SimpleSAMLphp, with each side set up from the metadata of the other', async () => {
    await connect({
      name: 'partner',
      strategy: 'samlp',
      options: { metadataUrl: saml.metadataUrl, user_id_attribute: 'uid', domain_aliases: ['partner.test'] },
      group_roles: [{ group: 'editors', role: 'Editor' }],
    });
    saml.trust((await keystead.get('/samlp/metadata/partner')).text);
    const page = await newPage();
    await page.goto(`${site.url}/login`);
    await page.getByLabel('Email address').fill('Sam@Partner.test');
    await page.getByRole('button', { name: 'Continue' }).click();
    await page.waitForURL(/loginuserpass/);
    await page.locator('#username').fill('sam');
    await page.locator('#password').fill(passwordOf('sam'));
    expect(await profileAfter(page, () => page.locator('#password').press('Enter'))).toMatchObject({
      id: 'samlp|partner|sam',
      provider: 'samlp',
      displayName: 'Sam Sample',
      emails: [{ value: 'sam@partner.test' }],
      _json: { email_verified: true, roles: ['Editor'] },
    });
  });

  test.skipIf(!ldap)('from OpenLDAP, which the app names as connection', async () => {
    const ca_certificate = readFileSync(inject('tls').authority, 'utf8');
    await connect({
      name: 'corp',
      strategy: 'ad',
      options: { url: ldap.url, base_dn: BASE_DN, ...READER, ca_certificate, group_filter: '(member={dn})' },
      group_roles: [{ group: ENGINEERS.toUpperCase(), role: 'Editor' }],
    });
    const page = await newPage();
    await page.goto(`${site.url}/login?connection=corp`);
    expect(await heading(page)).toBe('Sign in with corp');
    await expectAccessible(page);
    await page.getByLabel('Username').fill('lee');
    await page.getByLabel('Password').fill(passwordOf('lee'));
    expect(await profileAfter(page, () => page.getByRole('button', { name: 'Continue' }).click())).toMatchObject({
      id: expect.stringMatching(/^ad\|corp\|[\da-f-]{36}$/),
      provider: 'ad',
      displayName: 'Person 0',
      emails: [{ value: 'person0@corp.test' }],
      _json: { email_verified: false, roles: ['Editor'] },
    });
  });
});

describeInChromium('the console', () => {
  test('Try shows the profile, and makes no user', async () => {
    const { user } = await addAdministrator(keystead);
    const page = await newPage();
    await page.goto(`${keystead.url}/console/connections/${other.id}/try`);
    await signIn(page, user.email);
    await page.getByRole('button', { name: 'Try' }).click();
    await agreeAs(page, 'trial');
    await page.getByText('It works.').waitFor();
    expect(await page.locator('main').innerText()).toMatch(
      /oidc\|other\|trial.*trial@other.test \(verified\).*Editor/s,
    );
    expect(await manager.get('/users-by-email?email=trial@other.test')).toEqual([]);
  });
});
