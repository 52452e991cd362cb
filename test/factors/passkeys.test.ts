import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { addCustomer, claimsBehind, LOOK, mfaTenant, withSettings } from '../support/factors.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { SoftPasskey } from '../support/passkey.ts';

const keystead = await useKeystead(mfaTenant());
const owner = await addCustomer(keystead);
const key = await new SoftPasskey().enrol(keystead, owner);
const REFUSED = [400, expect.stringContaining('That passkey was not accepted')];

async function loginWith(passkey, lies, user) {
  const agent = keystead.agent();
  const first = await agent.authorize(LOOK);
  return { first, ...(await passkey.use(agent, user ? await agent.signIn(first, user.email) : first, lies)) };
}
const shown = ({ status, text }) => [status, text];

test('a passkey is a whole login with two factors, or the second after a password', async () => {
  const alone = await loginWith(key);
  expect((await claimsBehind(keystead, alone.first, alone)).id).toMatchObject({
    sub: owner.user_id,
    amr: ['hwk', 'user', 'mfa'],
  });
  const second = await loginWith(key, { verifies: false }, owner);
  expect((await claimsBehind(keystead, second.first, second)).id.amr).toEqual(['pwd', 'hwk', 'mfa']);
});

test.each([
  ['from another origin', { origin: 'https://localhost.example.com' }],
  ['for another relying party', { rpId: 'example.com' }],
  ['that did not check its user', { verifies: false }],
  ['by another key', { key: generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey }],
  ['for another user', { userHandle: 'c29tZWJvZHk' }],
  ['of a challenge that was made up', { challenge: btoa('a.99999999999.b') }],
])('a signature %s is refused', async (_fault, lies) => {
  expect(shown(await loginWith(key, lies))).toEqual(REFUSED);
});

test("so is one for another login's challenge, one by a stranger's passkey, and anything that is no credential", async () => {
  const agent = keystead.agent();
  const { action, challenge, fields } = key.assertion(await agent.authorize(LOOK));
  expect(shown(await loginWith(key, { challenge }))).toEqual(REFUSED);
  const stranger = await new SoftPasskey().enrol(keystead, await addCustomer(keystead));
  expect(shown(await loginWith(stranger, {}, owner))).toEqual(REFUSED);
  const { id } = JSON.parse(fields.credential);
  for (const credential of [
    '',
    'null',
    '[',
    '{"id":1}',
    JSON.stringify({ id, rawId: id, response: { userHandle: key.userHandle } }),
  ])
    expect(shown(await agent.visit(action, { ...fields, credential }))).toEqual(REFUSED);
});

test('a counter that has started must go up, or the key has been copied', async () => {
  const counting = await new SoftPasskey().enrol(keystead, await addCustomer(keystead), { counter: 5 });
  const statuses = [];
  for (const counter of [5, 7, 6, 0]) statuses.push((await loginWith(counting, { counter })).status);
  expect(statuses).toEqual([400, 303, 400, 400]);
});

test('a key that had no PIN when it was enrolled is never a whole login, since a thief could set one', async () => {
  const user = await addCustomer(keystead);
  const bare = await new SoftPasskey().enrol(keystead, user, { verifies: false });
  expect([(await loginWith(bare)).status, (await loginWith(bare, {}, user)).status]).toEqual([400, 303]);
});

test("an enrolment is refused from another origin, with an attestation, or with somebody else's credential id", async () => {
  const enrol = async (lies, passkey = new SoftPasskey()) =>
    shown((await passkey.enrol(keystead, await addCustomer(keystead), lies)).answer);
  expect(await enrol({ origin: 'https://example.com' })).toEqual(REFUSED);
  expect(await enrol({ format: 'tpm' })).toEqual(REFUSED);
  expect(keystead.logLines.join()).toContain('an attestation that was not asked for');
  expect(await enrol({}, Object.assign(new SoftPasskey(), { id: key.id }))).toEqual([
    400,
    expect.stringContaining('added already'),
  ]);
});

test('switched off as a login, a passkey is still a second factor', async () => {
  const agent = keystead.agent();
  const page = await agent.authorize(LOOK);
  await withSettings(keystead, { passwordless: [] });
  expect((await key.use(agent, page)).status).toBe(403);
  const first = await agent.authorize(LOOK);
  expect([first.html.includes('data-passkey'), (await loginWith(key, {}, owner)).status]).toEqual([false, 303]);
});

test('signing keys can still be made once the WebAuthn library, which also reads certificates, is loaded', async () => {
  const manager = await managerOf(keystead);
  const before = await manager.get('/keys/signing');
  await manager.ok('POST', '/keys/signing/rotate', { force: true });
  expect((await manager.get('/keys/signing')).length).toBeGreaterThan(before.length);
});

test('a start under another host warns that passkeys are stranded', async () => {
  expect(keystead.logLines.join()).not.toContain('made for another host');
  await using moved = await startKeystead(null, { ...keystead.database, ISSUER: 'https://login.example.com/' });
  expect(moved.logLines.join()).toContain('passkeys were made for another host than login.example.com');
});
