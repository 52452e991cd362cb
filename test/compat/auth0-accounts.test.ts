import { AuthClient } from '@auth0/auth0-auth-js';
import { AuthenticationClient } from 'auth0/legacy';
import { expect, test } from 'vitest';
import { putTenantSettings } from '../../src/core/directory/tenant-settings.ts';
import { inboxOf, useCarriers } from '../support/carriers.ts';
import { CONNECTION, grant, newAddress, newNumber, totp } from '../support/factors.ts';
import { useSecureKeystead } from '../support/https.ts';
import { client, PASSWORD, secretOf } from '../support/tenant.ts';

const grant_types = ['password', ...['mfa-otp', 'mfa-oob', 'mfa-recovery-code', 'passwordless/otp'].map(grant)];
const carriers = await useCarriers();
const keystead = await useSecureKeystead(
  {
    clients: [client('mobile', { grant_types }), client('strict', { grant_types, mfa_policy: 'always' })],
    databases: [{ name: CONNECTION, options: { disable_signup: false } }],
  },
  carriers.env,
);
await keystead.change((change) => putTenantSettings(change, { passwordless: ['email', 'sms'] }));
const inbox = inboxOf(keystead, carriers);
const options = (clientId) => ({ domain: keystead.domain, clientId, clientSecret: secretOf(clientId) });

test('auth0: sign-up and a login at once, a reset, and passwordless by mail and by text', async () => {
  const { database, oauth, passwordless } = new AuthenticationClient(options('mobile'));
  const [email, phone_number] = [newAddress(), newNumber()];
  const subject = async ({ data }) => (await keystead.verify(data.id_token, 'mobile')).payload.sub;
  await expect(database.signUp({ email, password: 'password', connection: CONNECTION })).rejects.toMatchObject({
    error: 'invalid_password',
  });
  const { id } = (await database.signUp({ email, password: PASSWORD, connection: CONNECTION })).data;
  expect(await subject(await oauth.passwordGrant({ username: email, password: PASSWORD }))).toBe(`auth0|${id}`);

  expect((await database.changePassword({ email, connection: CONNECTION })).data).toContain('sent you an email');
  const agent = keystead.agent();
  const page = await agent.visit((await inbox.all(email)).find((mail) => mail.subject.startsWith('Reset')).link);
  expect((await agent.submit(page, { password: 'plaster kiwi orbit lantern' })).text).toContain('has been changed');

  await inbox.all(email);
  await passwordless.sendEmail({ email, send: 'code' });
  expect(await subject(await passwordless.loginWithEmail({ email, code: (await inbox.last(email)).code }))).toBe(
    `auth0|${id}`,
  );
  await passwordless.sendSMS({ phone_number });
  expect(
    await subject(await passwordless.loginWithSMS({ phone_number, code: (await inbox.last(phone_number)).code })),
  ).toMatch(/^sms\|/);
});

test('@auth0/auth0-auth-js: enrolling, listing, challenging, verifying and recovering', async () => {
  const { mfa } = new AuthClient(options('strict'));
  const login = async ({ email }) =>
    (await keystead.passwordToken({ clientId: 'strict', username: email })).body.mfa_token;
  const methods = async (answer) => (await mfa.verify(answer)).claims.amr;
  const [withApp, withPhone, phoneNumber] = [await keystead.addUser(), await keystead.addUser(), newNumber()];

  let mfaToken = await login(withApp);
  const { secret, recoveryCodes } = await mfa.enrollAuthenticator({ mfaToken, authenticatorTypes: ['otp'] });
  expect(await methods({ mfaToken, factorType: 'otp', otp: totp(secret) })).toEqual(['pwd', 'otp', 'mfa']);
  const recovered = await mfa.verify({
    mfaToken: await login(withApp),
    factorType: 'recovery-code',
    recoveryCode: recoveryCodes[0],
  });
  expect(recovered.recoveryCode).toHaveLength(24);

  const answer = async ({ oobCode }) =>
    methods({ mfaToken, factorType: 'oob', oobCode, bindingCode: (await inbox.last(phoneNumber)).code });
  mfaToken = await login(withPhone);
  await answer(
    await mfa.enrollAuthenticator({ mfaToken, authenticatorTypes: ['oob'], oobChannels: ['sms'], phoneNumber }),
  );
  mfaToken = await login(withPhone);
  const call = (await mfa.listAuthenticators({ mfaToken })).find(({ oobChannels }) => oobChannels?.includes('voice'));
  expect(
    await answer(await mfa.challengeAuthenticator({ mfaToken, challengeType: 'oob', authenticatorId: call.id })),
  ).toEqual(['pwd', 'tel', 'mfa']);
});
