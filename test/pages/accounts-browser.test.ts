import { AxeBuilder } from '@axe-core/playwright';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { MINUTE } from '../../src/platform/time.ts';
import { useKeysteadWithInbox } from '../support/carriers.ts';
import { describeInChromium, signIn, useApp, useChromium } from '../support/chromium.ts';
import { advance } from '../support/clock.ts';
import { addCustomer, mfaTenant, newNumber, totp } from '../support/factors.ts';
import { client } from '../support/tenant.ts';

const newPage = useChromium();
const app = await useApp((_request, response) => response.end('The app'));
const redirect_uri = `${app}/callback`;
const { keystead, inbox } = await useKeysteadWithInbox(mfaTenant([client('site', { callbacks: [redirect_uri] })]));
const [CHOSEN, REPLACED] = ['plaster kiwi orbit lantern', 'walrus pepper gantry violet'];

/** A user at a browser. axe looks at each page that is named to `sees`, the first time that it comes up. */
async function newUser(options) {
  const page = await newPage(options);
  const audited = new Set();
  const complaints = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on(
    'console',
    (message) => message.text().includes('Content Security Policy') && complaints.push(message.text()),
  );
  return {
    page,
    complaints,
    press: (name) => page.getByRole('button', { name }).click(),
    follow: (name) => page.getByRole('link', { name }).click(),
    type: (label, text) => page.getByLabel(label, { exact: true }).fill(text),
    async sees(text) {
      await page.getByText(text).first().waitFor();
      await page.waitForLoadState();
      if (audited.has(text)) return;
      audited.add(text);
      const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze();
      expect(violations.map(({ id, nodes }) => `${text}: ${id} at ${nodes[0].html}`)).toEqual([]);
      expect(
        await page.evaluate(() => document.documentElement.scrollWidth - window.innerWidth),
        text,
      ).toBeLessThanOrEqual(0);
    },
    async startLogin(more = {}) {
      await page.context().clearCookies();
      await page.goto(
        `${keystead.url}/authorize?${new URLSearchParams({ client_id: 'site', response_type: 'code', redirect_uri, scope: 'openid email', ...more })}`,
      );
    },
    async arrivesWith() {
      await page.waitForURL(`${redirect_uri}?*`);
      const { body } = await keystead.exchange(
        { clientId: 'site', code: new URL(page.url()).searchParams.get('code') },
        { redirect_uri },
      );
      return decodeJwt(body.id_token);
    },
  };
}

/** Chromium's virtual authenticator. It answers only while `touched`, or it would answer every autofill. */
async function plugInAuthenticator(page) {
  const session = await page.context().newCDPSession(page);
  await session.send('WebAuthn.enable');
  const options = {
    protocol: 'ctap2',
    transport: 'internal',
    hasResidentKey: true,
    hasUserVerification: true,
    isUserVerified: true,
  };
  const { authenticatorId } = await session.send('WebAuthn.addVirtualAuthenticator', { options });
  return (enabled) => session.send('WebAuthn.setAutomaticPresenceSimulation', { authenticatorId, enabled });
}

describeInChromium('in Chromium', () => {
  test('a user signs up, enrols every factor, logs in with each, recovers by a code and resets the password', async () => {
    const { page, complaints, press, follow, type, sees, startLogin, arrivesWith } = await newUser();
    const touched = await plugInAuthenticator(page);
    const [email, phone] = ['zoe@example.com', newNumber()];
    async function enterCode(code) {
      await type('Code', code);
      await press('Verify');
    }
    const enterSentCode = async (to) => enterCode((await inbox.last(to)).code);

    await startLogin({ screen_hint: 'signup' });
    await sees('Create your account');
    await type('Email address', email);
    await type('Password', 'password1');
    await press('Sign up');
    await sees('too easy to guess');
    await type('Password', CHOSEN);
    await press('Sign up');
    await sees('Check your email');
    await page.goto((await inbox.last(email)).link);
    await sees('Confirm your email address');
    await press('Confirm');
    expect(await arrivesWith()).toMatchObject({ email, email_verified: true });

    await page.goto(`${keystead.url}/account`);
    async function add(kind) {
      await follow('Add a second factor');
      await sees('Set up a second factor');
      await follow(kind);
    }
    await sees('You have none yet');
    await add('Authenticator app');
    await sees('Scan this with the app');
    const secret = await page.locator('.key').innerText();
    await enterCode(totp(secret));
    await sees('Save your recovery codes');
    const recoveryCodes = await page.getByRole('listitem').allInnerTexts();
    await press('I’ve saved them');
    await add('Phone A code');
    await sees('Add your phone');
    await type('Phone number', phone);
    await press('Text me a code');
    await sees('Enter your code');
    await enterSentCode(phone);
    await add('Email A code');
    await sees('Get codes by email');
    await type('Email address', email);
    await press('Email me a code');
    await sees('Enter your code');
    await enterSentCode(email);
    await add('Passkey');
    await sees('Your device will ask');
    await press('Create a passkey');
    await sees('The second factor has been added');
    await touched(false);

    async function afterPassword(way, password = CHOSEN) {
      await startLogin();
      await signIn(page, email, password);
      await page.getByText('Confirm it’s you').waitFor();
      if (await page.getByRole('link', { name: way }).count()) await follow(way);
    }
    await afterPassword('authenticator app');
    await sees('Enter the code from your authenticator app');
    await enterCode(totp(secret, 30));
    expect((await arrivesWith()).amr).toEqual(['pwd', 'otp', 'mfa']);
    for (const [way, button, to, method] of [
      ['code at XXX', 'Text me', phone, 'sms'],
      ['code at XXX', 'Call me', phone, 'tel'],
      ['code at z****', 'Email me', email, 'email'],
    ]) {
      await afterPassword(way);
      await sees('We’ll send a code to');
      await press(button);
      await sees('Enter the code that we’ve sent');
      await enterSentCode(to);
      expect((await arrivesWith()).amr).toEqual(['pwd', method, 'mfa']);
    }
    await afterPassword('Use a passkey');
    await sees('Use your fingerprint');
    await touched(true);
    await press('Use your passkey');
    expect((await arrivesWith()).amr).toEqual(['pwd', 'hwk', 'mfa']);
    // Nothing is typed or pressed: this is autofill.
    await startLogin();
    expect(await arrivesWith()).toMatchObject({ email, amr: ['hwk', 'user', 'mfa'] });
    await touched(false);
    await startLogin();
    await sees('Use a passkey');
    await touched(true);
    await press('Use a passkey');
    expect((await arrivesWith()).amr).toEqual(['hwk', 'user', 'mfa']);
    await touched(false);

    await startLogin();
    await follow('Forgot your password?');
    await sees('We’ll email you a link');
    await type('Email address', email);
    await press('Send the link');
    await sees('a link is on its way');
    const { link } = await inbox.last(email);
    await page.goto(link);
    await sees('Choose a new password');
    await type('New password', REPLACED);
    await press('Save the password');
    await sees('Your password has been changed');
    await page.goto(link);
    await sees('This link no longer works');

    await afterPassword('recovery code', REPLACED);
    await sees('Enter one of the recovery codes');
    await type('Recovery code', recoveryCodes[3]);
    await press('Verify');
    expect([(await arrivesWith()).amr, complaints]).toEqual([['pwd', 'recovery', 'mfa'], []]);
  });

  test('in the dark, on a phone, a user signs in without a password and goes through the account pages', async () => {
    const { page, press, follow, type, sees, startLogin, arrivesWith } = await newUser({
      colorScheme: 'dark',
      viewport: { width: 320, height: 640 },
    });
    const user = await addCustomer(keystead, 'otp');
    async function passTotp() {
      await sees('Confirm it’s you');
      await type('Code', totp(user.secret));
      await press('Verify');
    }

    await startLogin();
    await follow('Text me a code');
    await sees('Sign in by text message');
    await type('Phone number', user.phone);
    await press('Send a code');
    await sees('can sign in here');
    await type('Code', (await inbox.last(user.phone)).code);
    await press('Verify');
    await passTotp();
    expect((await arrivesWith()).amr).toEqual(['sms', 'otp', 'mfa']);

    advance(MINUTE);
    await startLogin({ connection: 'email', login_hint: user.email });
    await sees('Sign in by email');
    await press('Send a code');
    await page.getByText('Enter your code').waitFor();
    await page.goto((await inbox.last(user.email)).link);
    await sees('to continue to The site app');
    await press('Continue');
    await passTotp();
    expect((await arrivesWith()).amr).toEqual(['email', 'otp', 'mfa']);

    await page.goto(`${keystead.url}/account`);
    await sees('Signed-in devices');
    for (const [link, title] of [
      ['Edit: Name', 'Edit your profile'],
      ['Change: Email', 'Change your email address'],
      ['Change: Password', 'Change your password'],
      ['Remove: Authenticator', 'Remove this second factor?'],
      ['Replace: Recovery', 'Make new recovery codes?'],
    ]) {
      await follow(link);
      await sees(title);
      await press('Cancel');
    }
    await follow('Replace: Recovery');
    await press('Make new codes');
    await sees('Save your recovery codes');
  });
});
