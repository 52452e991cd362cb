import { describe, expect, onTestFinished, test } from 'vitest';
import { putUser } from '../../src/core/directory/users.ts';
import { DAY } from '../../src/platform/time.ts';
import { useKeysteadWithInbox } from '../support/carriers.ts';
import { advance } from '../support/clock.ts';
import { addCustomer, CONNECTION, claimsBehind, LOOK, mfaTenant, newAddress, sendJson } from '../support/factors.ts';
import { managerOf, userPath } from '../support/management.ts';
import { PASSWORD } from '../support/tenant.ts';

const { keystead, inbox } = await useKeysteadWithInbox(mfaTenant());
const manager = await managerOf(keystead);
const CHOSEN = 'plaster kiwi orbit lantern';

const signUp = (email, fields = {}) =>
  sendJson(keystead, 'POST', '/dbconnections/signup', {
    client_id: 'web',
    connection: CONNECTION,
    email,
    password: CHOSEN,
    ...fields,
  });
const logIn = (username, password = CHOSEN) => keystead.passwordToken({ username, password });
const userOf = async (email) => (await manager.get(`/users-by-email?email=${email}`))[0];
async function confirm(link, password = CHOSEN, agent = keystead.agent()) {
  return agent.submit(await agent.visit(link), { password });
}
async function setOptions(options) {
  const [{ id, options: before }] = await manager.get('/connections');
  onTestFinished(() => manager.ok('PATCH', `/connections/${id}`, { options: before }));
  await manager.ok('PATCH', `/connections/${id}`, { options });
}

describe('on the page', () => {
  async function fillIn(email, password = CHOSEN) {
    const agent = keystead.agent();
    const first = await agent.authorize({ ...LOOK, screen_hint: 'signup' });
    return { agent, first, page: await agent.submit(first, { email, password }) };
  }

  test("a link that a scanner has opened still finishes the sign-up and the app's login, once", async () => {
    const email = newAddress();
    const { agent, first } = await fillIn(` ${email.toUpperCase()} `);
    const { link } = await inbox.last(email);
    for (const method of ['HEAD', 'GET']) expect((await fetch(link, { method })).status).toBe(200);
    expect((await userOf(email)).email_verified).toBe(false);
    const { id } = await claimsBehind(keystead, first, await confirm(link, '', agent));
    expect([id.sub, (await userOf(email)).email_verified, (await logIn(email)).status]).toEqual([
      (await userOf(email)).user_id,
      true,
      200,
    ]);
    expect((await agent.visit(link)).text).toContain('This link no longer works');
  });

  test('neither the answer nor a login afterwards tells that an address has an account; only its mail does', async () => {
    const [known, unknown] = [(await addCustomer(keystead)).email, newAddress()];
    const seen = async (email) => [(await fillIn(email)).page.text.replace(email, ''), (await logIn(email)).text];
    expect(await seen(known)).toEqual(await seen(unknown));
    expect([(await inbox.last(known)).subject, (await inbox.last(unknown)).subject]).toEqual([
      'You already have an account',
      'Confirm your email address',
    ]);
    expect((await logIn(known, PASSWORD)).status).toBe(200);
  });

  test('another browser must know the password, and a link lasts a day', async () => {
    const email = newAddress();
    await fillIn(email);
    const { link } = await inbox.last(email);
    expect((await confirm(link, 'another')).text).toContain('not the password that was chosen');
    expect((await keystead.agent().visit(link, { password: CHOSEN })).status).toBe(403);
    advance(DAY + 1);
    expect((await keystead.agent().visit(link)).status).toBe(400);
  });

  test('it is off unless the connection says otherwise', async () => {
    const agent = keystead.agent();
    const open = await agent.authorize({ screen_hint: 'signup' });
    await setOptions({ disable_signup: true });
    const page = await keystead.agent().authorize({ screen_hint: 'signup' });
    expect([page.text.includes('Sign up'), page.html.includes('current-password')]).toEqual([false, true]);
    expect((await agent.submit(open, { email: newAddress(), password: CHOSEN })).status).toBe(403);
    expect((await signUp(newAddress())).body.description).toBe('public signup is disabled');
  });
});

describe('through the API', () => {
  test('a profile is taken, but nothing that an app would trust', async () => {
    const email = newAddress();
    const profile = { name: 'Zoë', username: 'zoe', user_metadata: { plan: 'gold' } };
    const { body } = await signUp(email, {
      ...profile,
      nickname: '',
      app_metadata: { admin: true },
      email_verified: true,
      user_id: 'chosen',
      blocked: true,
    });
    expect(body).toEqual({ _id: expect.stringMatching(/^\w{24}$/), email, email_verified: false, ...profile });
    expect((await confirm((await inbox.last(email)).link)).text).toContain('Your address is confirmed');
    expect(await userOf(email)).toMatchObject({
      ...profile,
      user_id: `auth0|${body._id}`,
      app_metadata: {},
      blocked: false,
    });
    expect((await logIn('zoe')).status).toBe(200);
    expect((await signUp(newAddress(), { username: 'ZOE' })).body.description).toContain('in use');
  });

  test('an address that is taken gets the same answer, and a username is no way to tell', async () => {
    const seen = async (email, username) => {
      const { status, body } = await signUp(email, { username });
      return [status, Object.keys(body), body._id.length, (await signUp(newAddress(), { username })).status];
    };
    expect(await seen((await addCustomer(keystead)).email, 'probe1')).toEqual(await seen(newAddress(), 'probe2'));
  });

  test('a second mail to confirm the address leaves the user with a password', async () => {
    const email = newAddress();
    await signUp(email, { name: 'Ann' });
    await manager.ok('POST', '/jobs/verification-email', { user_id: (await userOf(email)).user_id });
    await confirm((await inbox.last(email)).link);
    expect([(await logIn(email)).status, await userOf(email)]).toEqual([
      200,
      expect.objectContaining({ email_verified: true, name: 'Ann' }),
    ]);
  });

  test('an app with the password grant can sign its user in at once, unless verification is required', async () => {
    const [early, late] = [newAddress(), newAddress()];
    await signUp(early, { client_id: 'tool' });
    const { refresh_token } = (await logIn(early)).body;
    await confirm((await inbox.last(early)).link);
    expect((await keystead.refresh('tool', refresh_token)).status).toBe(200);
    await setOptions({ require_email_verification: true });
    await signUp(late, { client_id: 'tool' });
    expect((await logIn(late)).status).toBe(400);
  });

  test.each([
    ['short', 'Ab3$xyz', 'at least 8'],
    ['common, whatever its mix of characters', 'P@ssw0rd2024!', 'too easy'],
    ['a pattern', 'qwertyuiop123456', 'too easy'],
    ['the address', 'marigold.underhill', 'too easy'],
    ['huge', 'kiwi orbit '.repeat(100), 'at most 1024'],
  ])('a password that is %s is refused', async (_fault, password, why) => {
    const { status, body } = await signUp('marigold.underhill@example.com', { password });
    expect([status, body]).toEqual([
      400,
      expect.objectContaining({
        name: 'PasswordStrengthError',
        code: 'invalid_password',
        description: expect.stringContaining(why),
      }),
    ]);
  });

  test.each([
    'no-at',
    'a@example.com,.bank.example',
    'x<a@example.com>',
    '"a"@example.com',
    'a@example.com\r\nBcc: b',
    'a\u200b@example.com',
  ])('the address %j, which mail would read as another, is refused', async (email) => {
    expect((await signUp(email)).body.description).toBe('Enter a valid email address.');
  });

  test.each([
    [{ client_id: 'nobody' }, 'Unknown client'],
    [{ connection: 'other' }, 'was not found'],
    [{ password: 5 }, 'must be a string'],
    [{ user_metadata: { nested: {} } }, 'user_metadata'],
    [{ picture: 'javascript:1' }, 'picture'],
  ])('%j is refused with its cause', async (fields, cause) => {
    const { status, body } = await signUp(newAddress(), fields);
    expect([status, body.error_description]).toEqual([400, expect.stringContaining(cause)]);
  });
});

describe("a stranger who signs up with somebody's address", () => {
  const OWNERS = 'walrus pepper gantry violet';
  const ways = {
    'signs up too': async (email) => {
      await signUp(email, { password: OWNERS });
      await confirm((await inbox.last(email)).link, OWNERS);
    },
    'resets the password': async (email) => {
      await sendJson(keystead, 'POST', '/dbconnections/change_password', { email, connection: CONNECTION });
      await confirm((await inbox.last(email)).link, OWNERS);
    },
    'signs in by a mailed code': async (email) => {
      const agent = keystead.agent();
      const page = await agent.submit(await agent.authorize({ connection: 'email' }), { email });
      expect((await agent.submit(page, { code: (await inbox.last(email)).code })).redirect.search).toContain('code=');
    },
    'is listed in a tenant file': (email) =>
      keystead.change((change) => putUser(change, { email, roles: ['Customer'] })),
    'is listed in a tenant file with an id': (email) =>
      keystead.change((change) => putUser(change, { email, user_id: crypto.randomUUID() })),
  };

  test.each(Object.keys(ways))('is shut out when its owner %s', async (way) => {
    const email = newAddress();
    await signUp(email, { client_id: 'tool' });
    const { link } = await inbox.last(email);
    const { refresh_token } = (await logIn(email)).body;
    await ways[way](email);
    expect([(await logIn(email)).status, (await keystead.refresh('tool', refresh_token)).status]).toEqual([400, 400]);
    expect((await keystead.agent().visit(link)).status).toBe(400);
  });

  test("leaves no profile behind for the owner's own sign-up", async () => {
    const email = newAddress();
    await signUp(email, { name: 'Stranger', phone_number: '+12025550143', user_metadata: { pay_to: 'me' } });
    await signUp(email, { password: OWNERS, given_name: 'Ann', user_metadata: { plan: 'gold' } });
    await confirm((await inbox.last(email)).link, OWNERS);
    const { name, given_name, phone_number, user_metadata } = await userOf(email);
    expect([name === 'Stranger', given_name, phone_number, user_metadata]).toEqual([
      false,
      'Ann',
      undefined,
      { plan: 'gold' },
    ]);
  });

  test('cannot enrol a factor, or have the owner confirm the account with a click', async () => {
    const email = newAddress();
    await signUp(email, { client_id: 'tool' });
    const agent = keystead.agent();
    expect((await agent.signIn(await agent.visit('/account?screen=enrol-otp'), email, CHOSEN)).text).toContain(
      'Confirm your email address first',
    );
    await agent.submit(await agent.visit('/account'), { action: 'confirm' });
    const { user_id } = await userOf(email);
    const { ticket } = await manager.ok('POST', '/tickets/email-verification', { user_id });
    for (const { link } of [...(await inbox.all(email)), { link: ticket }])
      expect((await confirm(link, '')).status).toBe(400);
    expect((await manager.get(userPath(await userOf(email)))).email_verified).toBe(false);
  });
});
