import { describe, expect, onTestFinished, test } from 'vitest';
import { HOUR, MINUTE } from '../../src/platform/time.ts';
import { credentials } from '../support/caller.ts';
import { useKeysteadWithInbox } from '../support/carriers.ts';
import { advance } from '../support/clock.ts';
import {
  addCustomer,
  CONNECTION,
  claimsBehind,
  follow,
  LOOK,
  mfaGrant,
  mfaTenant,
  newAddress,
  sendJson,
  totp,
} from '../support/factors.ts';
import { managerOf, userPath } from '../support/management.ts';
import { HOME, PASSWORD } from '../support/tenant.ts';
import { sendRaw } from '../support/wire.ts';

const { keystead, inbox } = await useKeysteadWithInbox(mfaTenant());
const manager = await managerOf(keystead);
const CHOSEN = 'plaster kiwi orbit lantern';

const askForReset = (email) =>
  sendJson(keystead, 'POST', '/dbconnections/change_password', { email, connection: CONNECTION, client_id: 'web' });
const resetLink = (email) => askForReset(email).then(async () => (await inbox.last(email)).link);
const logIn = async (username, password) => (await keystead.passwordToken({ username, password })).status;
async function use(link, password = CHOSEN, agent = keystead.agent()) {
  const page = await agent.visit(link);
  return page.status === 200 ? agent.submit(page, { password }) : page;
}

describe('a reset link', () => {
  test('survives a scanner and a weak password, works once, ends every session and signs nobody in', async () => {
    const user = await addCustomer(keystead);
    const elsewhere = keystead.agent();
    const { refresh_token } = await keystead.login({ username: user.email }, elsewhere);
    const link = await resetLink(user.email);
    for (const method of ['HEAD', 'GET']) expect((await fetch(link, { method })).status).toBe(200);
    expect((await use(link, 'password1')).text).toContain('too easy to guess');

    const agent = keystead.agent();
    const done = await use(link, CHOSEN, agent);
    expect([done.text, done.links]).toEqual([expect.stringContaining('has been changed'), ['http://localhost:3000']]);
    expect([
      await agent.isSignedIn(),
      await elsewhere.isSignedIn(),
      (await keystead.refresh('web', refresh_token)).status,
    ]).toEqual([false, false, 400]);
    expect([await logIn(user.email, PASSWORD), await logIn(user.email, CHOSEN), (await use(link)).status]).toEqual([
      400, 200, 400,
    ]);
    expect((await inbox.last(user.email)).subject).toBe('Your password was changed');
    expect(keystead.logLines.join()).not.toContain(new URL(link).searchParams.get('ticket'));
  });

  test('does not let the one mailbox be the second factor too, until another has been passed', async () => {
    const user = await addCustomer(keystead, 'email', 'otp');
    const asked = async () =>
      (await keystead.passwordToken({ clientId: 'mobile', username: user.email, password: CHOSEN })).body;
    const ways = ({ mfa_requirements }) => mfa_requirements.challenge.map(({ type }) => type).sort();
    const link = await resetLink(user.email);
    expect((await keystead.agent().visit(link)).text).toContain('won’t do as your second factor');
    await use(link);
    // The owner, who does not know that password, signs in another way.
    const owner = keystead.agent();
    const texted = await owner.submit(await owner.authorize({ connection: 'sms' }), { phone: user.phone });
    const challenge = await owner.submit(texted, { code: (await inbox.last(user.phone)).code });
    expect((await owner.submit(challenge, { code: totp(user.secret, -30) })).redirect.search).toContain('code=');
    const { mfa_token, ...first } = await asked();
    expect(ways(first)).toEqual(['otp', 'recovery-code']);
    const byMail = { ...credentials('mobile'), mfa_token, challenge_type: 'oob' };
    expect((await sendJson(keystead, 'POST', '/mfa/challenge', byMail)).status).toBe(400);
    await mfaGrant(keystead, 'otp', { mfa_token, otp: totp(user.secret) });
    expect(ways(await asked())).toEqual(['email', 'otp', 'recovery-code']);

    const suspended = async () =>
      (await manager.get(`${userPath(user)}/authentication-methods`)).some((one) => one.suspended);
    await use(await resetLink(user.email));
    expect(await suspended()).toBe(true);
    await manager.ok('PATCH', userPath(user), { password: PASSWORD });
    expect(await suspended()).toBe(false);
  });

  test("from the login page leads back to the app's request, and gives the guesses back", async () => {
    const user = await addCustomer(keystead);
    for (let guess = 0; guess < 10; guess++) await logIn(user.email, 'x'.repeat(2000));
    const agent = keystead.agent();
    const first = await agent.authorize(LOOK);
    await agent.submit(await follow(agent, first, 'forgot'), { email: user.email });
    const login = await follow(agent, await use((await inbox.last(user.email)).link, CHOSEN, agent), '/authorize');
    expect((await claimsBehind(keystead, first, await agent.signIn(login, user.email, CHOSEN))).id.sub).toBe(
      user.user_id,
    );
  });

  test.each([
    ['an hour', () => advance(HOUR + 1)],
    ['another link has been used', async (user) => use(await resetLink(user.email))],
    ['a new password', (user) => manager.ok('PATCH', userPath(user), { password: CHOSEN })],
    ['a new address', (user) => manager.ok('PATCH', userPath(user), { email: newAddress() })],
    ['a block', (user) => user.update({ blocked: true })],
    ['a deletion', (user) => manager.ok('DELETE', userPath(user))],
  ])('is void after %s', async (_event, happen) => {
    const user = await addCustomer(keystead);
    const agent = keystead.agent();
    const page = await agent.visit(await resetLink(user.email));
    await happen(user);
    expect((await agent.submit(page, { password: PASSWORD })).text).toContain('This link no longer works');
  });

  test('is asked for with the same answer and the same limit for any address', async () => {
    advance(0);
    const [known, unknown] = [(await addCustomer(keystead)).email, newAddress()];
    const seen = async (email) =>
      (await Promise.all(Array.from({ length: 11 }, () => askForReset(email))))
        .map(({ status, text }) => `${status} ${text}`)
        .sort();
    const answers = await seen(known);
    expect([answers[9], answers[10]]).toEqual([
      "200 We've just sent you an email to reset your password.",
      expect.stringMatching(/^429.*6 minutes/),
    ]);
    expect(await seen(unknown)).toEqual(answers);
    expect([(await inbox.all(known)).length, await inbox.all(unknown)]).toEqual([10, []]);
    advance(6 * MINUTE);
    expect((await askForReset(unknown)).status).toBe(200);
  });

  test('names the issuer, whatever host the request named', async () => {
    const { email } = await addCustomer(keystead);
    const headers = {
      host: 'forged.example',
      'x-forwarded-host': 'forged.example',
      'content-type': 'application/json',
    };
    await sendRaw(
      keystead,
      'POST',
      '/dbconnections/change_password',
      JSON.stringify({ email, connection: CONNECTION }),
      headers,
    );
    expect(new URL((await inbox.last(email)).link).origin).toBe(keystead.url);
  });

  test('is neither offered nor sent when the connection forbids it', async () => {
    const [{ id }] = await manager.get('/connections');
    const forbid = (disable_self_service_change_password) =>
      manager.ok('PATCH', `/connections/${id}`, { options: { disable_self_service_change_password } });
    onTestFinished(() => forbid(false));
    await forbid(true);
    expect([
      (await keystead.agent().authorize()).text.includes('Forgot'),
      (await askForReset(newAddress())).status,
    ]).toEqual([false, 403]);
  });
});

describe('a ticket', () => {
  const ticket = async (kind, body) => (await manager.ok('POST', `/tickets/${kind}`, body)).ticket;
  const isVerified = async (user) => (await manager.get(userPath(user))).email_verified;

  test('invites a user who has no password, and goes on to its result_url', async () => {
    const user = await manager.ok('POST', '/users', { connection: CONNECTION, email: newAddress() });
    const done = await use(
      await ticket('password-change', { email: user.email, result_url: `${HOME}?a=1`, mark_email_as_verified: true }),
    );
    expect([done.redirect.href, await logIn(user.email, CHOSEN), await isVerified(user)]).toEqual([
      `${HOME}?a=1&success=true`,
      200,
      true,
    ]);
  });

  test('does only what it is for, and only for its ttl_sec', async () => {
    const user = await keystead.addUser();
    const { user_id } = user;
    const verifying = await ticket('email-verification', { user_id, ttl_sec: 60 });
    expect((await use(verifying.replace('verify-email', 'reset-password'))).status).toBe(400);
    const resetting = await ticket('password-change', { user_id });
    expect((await use(resetting.replace('reset-password', 'verify-email'))).status).toBe(400);
    await use(resetting);
    expect(await isVerified(user)).toBe(false);
    const [prompt, late] = [
      await ticket('email-verification', { user_id }),
      await ticket('email-verification', { user_id, ttl_sec: 60 }),
    ];
    advance(61);
    expect([(await use(late)).status, (await use(prompt)).status, await isVerified(user)]).toEqual([400, 200, true]);
  });

  test('is mailed by verify_email and by the verification job', async () => {
    const user = await manager.ok('POST', '/users', {
      connection: CONNECTION,
      email: newAddress(),
      verify_email: true,
    });
    await manager.ok('POST', '/jobs/verification-email', { user_id: user.user_id });
    const mails = await inbox.all(user.email);
    await use(mails[0].link);
    expect([mails.length, await isVerified(user)]).toEqual([2, true]);
  });
});
