import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { decodeJwt } from 'jose';
import { afterEach, describe, expect, test } from 'vitest';
import { ADMINISTRATOR_ROLE } from '../../src/core/directory/management-api.ts';
import { credentials } from '../support/caller.ts';
import { useKeysteadWithInbox } from '../support/carriers.ts';
import { advance } from '../support/clock.ts';
import { scratchFile, scratchFolder } from '../support/database.ts';
import {
  addCustomer,
  CONNECTION,
  claimsBehind,
  grant,
  LOOK,
  mfaGrant,
  mfaTenant,
  mfaToken,
  newNumber,
  sendJson,
  totp,
  WRONG_CODE,
} from '../support/factors.ts';
import { startKeystead } from '../support/keystead.ts';
import { managerOf, userPath } from '../support/management.ts';
import { SoftPasskey } from '../support/passkey.ts';
import { runCommand } from '../support/server-process.ts';
import { PASSWORD } from '../support/tenant.ts';
import { ended, importAs, md5, removeImportedUsers, subjectOf } from '../support/user-import.ts';

const { keystead, inbox } = await useKeysteadWithInbox(mfaTenant());
const { db } = keystead.services;
const manager = await managerOf(keystead);
afterEach(() => removeImportedUsers(keystead));

// RFC 6238's key, as text and in base32.
const KEY = '12345678901234567890';
const SEED = 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ';
const OTHER_SEED = 'JBSWY3DPEHPK3PXP';
const APP = { totp: { secret: SEED } };
const email = 'mover@example.com';
const mover = { user_id: 'auth0|mover', email, custom_password_hash: md5(PASSWORD) };

const run = (content, as = manager) => importAs(keystead, as, content);
const note = (pattern, rows = 1) => expect.objectContaining({ message: expect.stringMatching(pattern), rows });
const logIn = (username = email, password = PASSWORD) => subjectOf(keystead, username, password);
const factorsOf = async (user) =>
  (await manager.get(`${userPath(user)}/authentication-methods`)).map(({ type }) => type).toSorted();
const outcomeOf = ({ body }) => body.error ?? decodeJwt(body.id_token).sub;
const withOtp = async (user, otp, server = keystead) =>
  outcomeOf(await mfaGrant(server, 'otp', { mfa_token: await mfaToken(server, user), otp }));

/** For the parameters that `totp` does not take. */
function codeOf(key, { algorithm = 'sha1', digits = 6, period = 30 } = {}) {
  const step = Buffer.alloc(8);
  step.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 1000 / period)));
  const mac = createHmac(algorithm, key).update(step).digest();
  return String((mac.readUInt32BE(mac.at(-1) & 15) & 0x7fffffff) % 10 ** digits).padStart(digits, '0');
}

async function withSentCode(user, address) {
  const mfa_token = await mfaToken(keystead, user);
  const request = { ...credentials('mobile'), mfa_token, challenge_type: 'oob' };
  const { oob_code } = (await sendJson(keystead, 'POST', '/mfa/challenge', request)).body;
  const binding_code = (await inbox.last(address)).code;
  return outcomeOf(await mfaGrant(keystead, 'oob', { mfa_token, oob_code, binding_code }));
}

async function exported(options) {
  const job = await ended(keystead, manager, await manager.ok('POST', '/jobs/users-exports', options));
  return { ...job, text: gunzipSync(await (await fetch(job.location)).arrayBuffer()).toString() };
}

function rowOf(text, { user_id }) {
  const rows = text.trim().split('\n');
  return rows.map((line) => JSON.parse(line)).find((row) => row.user_id === user_id);
}

describe("Auth0's mfa_factors", () => {
  test('an authenticator app is demanded at the first login, and each code passes once', async () => {
    const job = await run(JSON.stringify([{ ...mover, user_id: 'mover', mfa_factors: [APP] }]));
    expect(job).toMatchObject({ summary: { inserted: 1 }, notes: [] });

    const agent = keystead.agent();
    const first = await agent.authorize(LOOK);
    const asked = await agent.signIn(first, email);
    expect([asked.redirect, await agent.isSignedIn()]).toEqual([undefined, false]);
    const refused = await agent.submit(asked, { code: WRONG_CODE });
    expect(refused.status).toBe(400);
    const code = totp(SEED);
    const { id } = await claimsBehind(keystead, first, await agent.submit(refused, { code }));
    expect(id).toMatchObject({ sub: mover.user_id, amr: ['pwd', 'otp', 'mfa'] });

    expect(await withOtp(mover, code)).toBe('invalid_grant');
    advance(30);
    expect(await withOtp(mover, totp(SEED))).toBe(mover.user_id);
  });

  test.each([
    ['phone', newNumber()],
    ['email', 'second@example.com'],
  ])('a code goes to the imported %s, and passes', async (kind, value) => {
    await run(JSON.stringify([{ ...mover, mfa_factors: [{ [kind]: { value } }] }]));
    expect(await withSentCode(mover, value)).toBe(mover.user_id);
  });

  test('they keep their order, a repeat counts once, and none can be read in the database or the log', async () => {
    const phone = { phone: { value: newNumber() } };
    const spaced = { totp: { secret: `${SEED.toLowerCase().replace(/.{4}/g, '$& ')}==` } };
    await run([{ ...mover, mfa_factors: [phone, APP, spaced, phone, { email: { value: email } }] }]);
    const { text } = await exported({ include_hashes: true });
    expect(rowOf(text, mover).mfa_factors).toEqual([phone, APP, { email: { value: email } }]);
    const traces = JSON.stringify([await keystead.everything(), keystead.logLines]);
    for (const secret of [SEED, phone.phone.value]) expect(traces).not.toContain(secret);
  });

  test("a seed may be as short as the one in Auth0's example, and may come in a cell of CSV", async () => {
    const secret = SEED.slice(0, 15);
    const cell = (value) => `"${JSON.stringify(value).replaceAll('"', '""')}"`;
    const row = [mover.user_id, email, cell(md5(PASSWORD)), cell([{ totp: { secret } }])];
    await run(`user_id,email,custom_password_hash,mfa_factors\n${row.join()}\n`);
    expect(await withOtp(mover, totp(secret))).toBe(mover.user_id);
  });

  test('a bad entry fails its whole row, by name, and its seed is not repeated', async () => {
    const totpWith = (more) => ({ totp: { secret: SEED, ...more } });
    const cases = [
      [SEED, '', /must be a list/],
      [APP, '', /must be a list/],
      [Array(21).fill(APP), '', /at most 20/],
      [[APP, totpWith({ digits: 8 })], '', /twice with different parameters/],
      [[APP, null], '[1]', /must be an object/],
      [[APP, {}], '[1]', /exactly one of/],
      [[{ ...APP, phone: { value: newNumber() } }], '[0]', /exactly one of/],
      [[APP, { webauthn: {} }], '[1]', /no keys but totp, phone, email/],
      [[{ totp: SEED }], '[0].totp', /must be an object/],
      [[{ totp: { secret: SEED, [SEED]: 1 } }], '[0].totp', /no keys but secret/],
      [[{ totp: {} }], '[0].totp.secret', /must be a string/],
      [[totpWith({ secret: `${SEED}1` })], '[0].totp.secret', /base32/],
      [[totpWith({ secret: SEED.slice(0, 14) })], '[0].totp.secret', /15 to 256/],
      [[totpWith({ secret: SEED.repeat(9) })], '[0].totp.secret', /15 to 256/],
      [[totpWith({ algorithm: 'MD5' })], '[0].totp.algorithm', /SHA256/],
      [[totpWith({ digits: 4 })], '[0].totp.digits', /6, 7 or 8/],
      [[totpWith({ period: 0 })], '[0].totp.period', /1 to 3600/],
      [[APP, { phone: { value: '555 0100' } }], '[1].phone.value', /E\.164/],
      [[APP, { email: { value: 'a\0@example.com' } }], '[1].email.value', /./],
    ];
    const rows = cases.map(([mfa_factors], index) => ({ email: `${index}@example.com`, mfa_factors }));
    const before = await db.user.count();
    const job = await run([...rows, { ...mover, mfa_factors: [APP] }]);
    expect(job.errors).toEqual(
      cases.map(([, path, message], index) => ({
        line: index + 1,
        user: { email: `${index}@example.com` },
        code: 'INVALID_FORMAT',
        path: `mfa_factors${path}`,
        message: expect.stringMatching(message),
      })),
    );
    expect(JSON.stringify(job)).not.toContain(SEED.slice(0, 14));
    expect([await db.user.count(), await db.factor.count()]).toEqual([before + 1, 1]);
  });

  test('a factor in another field fails the row, and one that Auth0 only mentions is noted', async () => {
    const job = await run([
      { email: 'a@example.com', totp_secret: SEED },
      { email: 'b@example.com', mfa_factor: [APP] },
      { email: 'c@example.com', multifactor: ['guardian'] },
      { email: 'd@example.com', multifactor: ['guardian'], mfa_factors: [APP] },
      { email: 'e@example.com', multifactor: [], multifactor_last_modified: '2024-01-01', mfa_factors: [] },
    ]);
    expect(job.errors).toMatchObject([{ path: 'totp_secret' }, { path: 'mfa_factor' }]);
    expect(job.notes).toEqual([note(/had a second factor at Auth0/), note(/No password/, 3)]);
    expect((await run(`email,mfa_factors\n${email},${SEED}\n`)).errors).toMatchObject([{ path: 'mfa_factors' }]);
  });

  test('a hundred other notes do not crowd out one about a lost factor', async () => {
    const unknown = Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`field${index}`, 1]));
    const { notes } = await run([
      { ...mover, ...unknown },
      { email: 'a@example.com', multifactor: ['guardian'] },
    ]);
    expect(notes).toContainEqual(note(/had a second factor at Auth0/));
  });
});

describe("Keycloak's credentials", () => {
  const otp = (value, data = {}) => ({
    type: 'otp',
    secretData: JSON.stringify({ value }),
    credentialData: JSON.stringify({ subType: 'totp', digits: 6, period: 30, algorithm: 'HmacSHA1', ...data }),
  });
  const member = (id, held, more) => ({ id, email: `${id}@example.com`, enabled: true, credentials: held, ...more });
  const realm = (users) => JSON.stringify({ realm: 'shop', users });

  test('an OTP credential passes with the codes that it gave there', async () => {
    const tuned = otp(KEY, { algorithm: 'HmacSHA256', digits: 8, period: 60 });
    const cases = [
      ['text', otp(KEY), () => codeOf(KEY)],
      ['like-base32', otp(SEED), () => codeOf(SEED)],
      ['base32', otp(SEED, { secretEncoding: 'BASE32' }), () => codeOf(KEY)],
      ['tuned', tuned, () => codeOf(KEY, { algorithm: 'sha256', digits: 8, period: 60 })],
      ['flat', { type: 'totp', hashedSaltedValue: KEY, digits: 6, period: 30 }, () => codeOf(KEY)],
    ];
    expect((await run(realm(cases.map(([id, held]) => member(id, [held], { totp: true }))))).errors).toEqual([]);
    await run(cases.map(([user_id]) => ({ user_id, custom_password_hash: md5(PASSWORD) })));
    for (const [id, , code] of cases) expect(await withOtp({ email: `${id}@example.com` }, code()), id).toBe(id);
  });

  test('one that cannot come along fails its row, but for passkeys and recovery codes, which are noted', async () => {
    const cases = [
      [[otp(KEY), otp(KEY, { subType: 'hotp' })], 'credentials[1]', /HOTP/],
      [[otp('short')], 'credentials[0].value', /10 to 160 bytes/],
      [[otp(undefined)], 'credentials[0].value', /must hold the secret/],
      [[otp(KEY, { secretEncoding: 'BASE32' })], 'credentials[0].value', /in base32/],
      [[otp(KEY, { secretEncoding: 'HEX' })], 'credentials[0].secretEncoding', /BASE32/],
      [[otp(KEY, { algorithm: 'HmacMD5' })], 'credentials[0].algorithm', /HmacSHA1/],
      [[{ ...otp(KEY), secretData: KEY.repeat(2).replace('1', '{') }], 'credentials[0].secretData', /JSON/],
      [[{ type: 'mobile-number' }], 'credentials[0].type', /may be a second factor/],
      [[], 'totp', /no OTP credential/, { totp: true }],
      [[], 'mfa_factors', /give an otp credential/, { mfa_factors: [APP] }],
    ];
    const noted = member('noted', [{ type: 'webauthn' }, { type: 'recovery-authn-codes' }, otp(KEY)]);
    const job = await run(realm([...cases.map(([held, , , more], index) => member(`${index}`, held, more)), noted]));
    expect(job.errors).toMatchObject(cases.map(([, path, text]) => ({ path, message: expect.stringMatching(text) })));
    expect(JSON.stringify(job)).not.toContain(KEY);
    expect(job.notes).toEqual([note(/^Passkeys/), note(/^Recovery codes/), note(/^No password/)]);
    expect([job.summary.inserted, await factorsOf({ user_id: 'noted' })]).toEqual([1, ['totp']]);
  });
});

describe('a user who exists', () => {
  const withApp = [{ email, mfa_factors: [APP] }];

  test('gains the factors of a later file, once, and only by upsert', async () => {
    await run([mover]);
    expect((await importAs(keystead, manager, withApp, {})).errors).toMatchObject([{ code: 'DUPLICATED_USER' }]);
    expect(await factorsOf(mover)).toEqual([]);
    const { id, summary } = await run(withApp);
    expect([summary.updated, (await run(withApp)).summary.unchanged]).toEqual([1, 1]);
    const where = { description: { startsWith: 'Imported' }, details: { path: ['source'], equals: id } };
    const event = await db.auditEvent.findFirst({ where });
    expect(event.details).toMatchObject({ factors_given: 1, factors_set: { first: [mover.user_id] } });

    const phones = (length) => Array.from({ length }, (_, index) => ({ phone: { value: `+120255501${index + 10}` } }));
    expect((await run([{ email, mfa_factors: phones(20) }])).errors).toMatchObject([
      { message: expect.stringContaining('more than 20') },
    ]);
    expect((await run([{ email, mfa_factors: phones(1) }])).notes).toEqual([note(/keeps them too/)]);
    expect([await factorsOf(mover), await logIn()]).toEqual([['phone', 'totp'], 'mfa_required']);
  });

  test('gains none after a first login', async () => {
    await run([{ ...mover, mfa_factors: [APP] }]);
    await withOtp(mover, totp(SEED));
    const job = await run([{ email, mfa_factors: [{ totp: { secret: OTHER_SEED } }] }]);
    expect(job).toMatchObject({ summary: { unchanged: 1 }, notes: [note(/keeps the second factors that are here/)] });
    expect(await withOtp(mover, totp(OTHER_SEED, 30))).toBe('invalid_grant');
  });

  test('gets neither a factor that was reset nor a password without it, until deleted and imported anew', async () => {
    await run([{ user_id: mover.user_id, ...withApp[0] }]);
    await manager.ok('DELETE', `${userPath(mover)}/authentication-methods`);
    expect((await run(withApp)).notes).toEqual([note(/stays WITHOUT a second factor/)]);
    expect((await run([{ ...mover, mfa_factors: [APP] }])).errors).toMatchObject([{ path: 'mfa_factors' }]);
    expect([await factorsOf(mover), await logIn()]).toEqual([[], 'invalid_grant']);

    await manager.ok('DELETE', userPath(mover));
    await run([mover]);
    await run(withApp);
    expect(await logIn()).toBe('mfa_required');
  });

  test('and manages Keystead gains one only from a token with all of their scopes', async () => {
    const chief = { user_id: 'auth0|chief', email: 'chief@example.com' };
    await run([mover, chief]);
    const [{ id }] = await manager.get(`/roles?name_filter=${ADMINISTRATOR_ROLE}`);
    await manager.ok('POST', `${userPath(chief)}/roles`, { roles: [id] });
    const file = [mover, chief].map((user) => ({ email: user.email, mfa_factors: [APP] }));

    const weaker = await managerOf(keystead, ['create:users', 'update:users', 'create:authentication_methods']);
    expect(await run(file, weaker)).toMatchObject({
      summary: { updated: 1 },
      errors: [{ line: 2, code: 'FORBIDDEN' }],
    });
    expect(await factorsOf(chief)).toEqual([]);
    expect((await run(file)).summary).toMatchObject({ unchanged: 1, updated: 1 });
    expect(await factorsOf(chief)).toEqual(['totp']);
    await manager.ok('DELETE', userPath(chief));
  });

  test('through a social login gains one only by id', async () => {
    const social = { user_id: 'twitter|1', email };
    await run([social]);
    expect((await run(withApp)).errors).toMatchObject([{ code: 'CONFLICT_EMAIL' }]);
    expect((await run(`email,mfa_factors\n${email},[]\n`)).errors).toEqual([]);
    await run([{ ...social, mfa_factors: [APP] }]);
    expect(await factorsOf(social)).toEqual(['totp']);
  });
});

describe('an export', () => {
  test('with hashes carries the factors into another Keystead', async () => {
    const tuned = { totp: { secret: SEED, algorithm: 'SHA512', digits: 7, period: 45 } };
    await run([{ ...mover, mfa_factors: [tuned] }]);
    const user = await addCustomer(keystead, 'otp', 'phone', 'email');
    const file = join(scratchFolder(), 'users.ndjson');
    const out = await runCommand(['users', 'export', '--include-hashes', '-o', file, '--json'], keystead.database);
    expect(out.json.notes).toEqual([note(/^Recovery codes/)]);
    expect(out.stderr).toMatch(/^warning: Recovery codes .* \(1 user\)\n$/);
    const text = readFileSync(file, 'utf8');
    expect(rowOf(text, mover).mfa_factors).toEqual([tuned]);

    await using next = await startKeystead({ ...mfaTenant(), users: [] }, { ADMIN_EMAIL: 'other-admin@example.com' });
    expect((await runCommand(['users', 'import', file], next.database)).status).toBe(0);
    expect(await withOtp(user, totp(user.secret), next)).toBe(user.user_id);
    expect(await withOtp(mover, codeOf(KEY, { algorithm: 'sha512', digits: 7, period: 45 }), next)).toBe(mover.user_id);

    await removeImportedUsers(keystead);
    await run(text);
    expect(await factorsOf(user)).toEqual(['email', 'phone', 'totp']);
    expect(await withSentCode(user, user.phone)).toBe(user.user_id);
  });

  test('without hashes has no factor, and none can be asked for as a field', async () => {
    await run([{ ...mover, mfa_factors: [APP] }]);
    const { text, notes } = await exported({});
    expect([text.includes(email), text.includes('factors'), notes]).toEqual([true, false, []]);
    const reader = await managerOf(keystead, ['read:users']);
    for (const name of ['mfa_factors', 'mfa_factors[0].totp.secret'])
      expect((await reader.call('POST', '/jobs/users-exports', { fields: [{ name }] })).status).toBe(400);
  });

  test('in CSV says that it leaves factors out, and the import refuses those rows', async () => {
    await run([{ ...mover, mfa_factors: [APP] }]);
    const { text, notes, summary } = await exported({ format: 'csv', include_hashes: true });
    expect([notes, summary]).toEqual([[note(/^CSV holds no second factors/)], undefined]);
    expect(text).not.toContain(SEED);

    await removeImportedUsers(keystead);
    const { status, stdout } = await runCommand(['users', 'import', scratchFile(text, 'users.csv')], keystead.database);
    expect([status, stdout]).toEqual([1, expect.stringMatching(/mover@example.com.*left out a second factor/)]);
    expect(await logIn()).toBe('invalid_grant');
  });

  test('says that it leaves passkeys out, and so does the import', async () => {
    const user = await addCustomer(keystead);
    await new SoftPasskey().enrol(keystead, user);
    await manager.ok('POST', `${userPath(user)}/authentication-methods`, { type: 'totp', totp_secret: SEED });
    const { text, notes } = await exported({ include_hashes: true });
    expect(notes).toContainEqual(note(/^Passkeys/));
    const row = rowOf(text, user);
    expect(row).toMatchObject({ mfa_factors: [APP], factors_left_behind: ['passkey'] });

    await removeImportedUsers(keystead);
    expect((await run([row])).notes).toEqual([note(/^Passkeys/)]);
    expect(await factorsOf(user)).toEqual(['totp']);
  });
});

describe('an unconfirmed sign-up', () => {
  const CHOSEN = 'what a stranger thought of';

  /** Through a client with the password grant, so that its password works at once. */
  async function signUp() {
    const body = { client_id: 'mobile', connection: CONNECTION, email, password: CHOSEN, username: 'squatter' };
    expect((await sendJson(keystead, 'POST', '/dbconnections/signup', body)).status).toBe(200);
    const { id_token, refresh_token } = (await keystead.passwordToken({ username: email, password: CHOSEN })).body;
    const isSignedIn = async () => (await keystead.refresh('tool', refresh_token)).status === 200;
    return { user_id: decodeJwt(id_token).sub, isSignedIn };
  }

  test("gives way to the address's owner, whose password and factors count", async () => {
    const stranger = await signUp();
    const job = await run([{ ...mover, user_id: undefined, username: 'mover', mfa_factors: [APP] }]);
    expect(job).toMatchObject({ summary: { updated: 1 }, notes: [note(/unconfirmed sign-up/)] });
    expect([await stranger.isSignedIn(), await logIn(email, CHOSEN)]).toEqual([false, 'invalid_grant']);
    expect(await withOtp({ email: 'mover' }, totp(SEED))).toBe(stranger.user_id);
  });

  test('loses its password also to a row that brings none', async () => {
    const stranger = await signUp();
    await run([{ email, roles: ['Editor'] }]);
    expect([await stranger.isSignedIn(), await logIn(email, CHOSEN)]).toEqual([false, 'invalid_grant']);
  });

  test('is not matched by its username, nor by a row with another id', async () => {
    await signUp();
    const message = expect.stringMatching(/unconfirmed sign-up .* delete that user/);
    expect((await run([{ username: 'squatter', roles: ['Editor'] }, mover])).errors).toMatchObject([
      { code: 'CONFLICT_USERNAME', message },
      { code: 'CONFLICT_EMAIL', message },
    ]);
  });

  test('is exported without its password, and survives that row until the row vouches for its address', async () => {
    const stranger = await signUp();
    const { text, notes } = await exported({ include_hashes: true });
    const row = rowOf(text, stranger);
    expect([row.email, row.custom_password_hash, notes]).toEqual([email, undefined, [note(/not confirmed/)]]);

    expect(await run([{ ...row, nickname: 'edited' }])).toMatchObject({ summary: { updated: 1 }, notes: [] });
    expect([await stranger.isSignedIn(), await logIn(email, CHOSEN)]).toEqual([true, stranger.user_id]);
    await run([{ ...row, email_verified: true }]);
    expect([await stranger.isSignedIn(), await logIn(email, CHOSEN)]).toEqual([false, 'invalid_grant']);
  });
});

describe('a user who signs in by SMS', () => {
  const texter = (user_id = 'sms|1', more = {}) => ({
    user_id,
    phone_number: newNumber(),
    phone_verified: true,
    ...more,
  });

  async function logInByText({ phone_number }) {
    const request = { ...credentials('mobile'), connection: 'sms', phone_number };
    await sendJson(keystead, 'POST', '/passwordless/start', request);
    const otp = (await inbox.last(phone_number)).code;
    const fields = { grant_type: grant('passwordless/otp'), realm: 'sms', username: phone_number, otp, ...LOOK };
    return keystead.token('mobile', fields);
  }

  test('needs no address, and keeps the id and the second factor through an import and an export', async () => {
    const [plain, guarded] = [texter(), texter('sms|2', { mfa_factors: [APP] })];
    expect(await run(JSON.stringify([plain, guarded]))).toMatchObject({ summary: { inserted: 2 }, notes: [] });
    const { text } = await exported({ include_hashes: true });
    await removeImportedUsers(keystead);
    expect((await run(text)).summary).toMatchObject({ inserted: 2, failed: 0 });

    expect(outcomeOf(await logInByText(plain))).toBe('sms|1');
    const { mfa_token } = (await logInByText(guarded)).body;
    expect(outcomeOf(await mfaGrant(keystead, 'otp', { mfa_token, otp: totp(SEED) }))).toBe('sms|2');
    expect(rowOf((await exported({ fields: [{ name: 'user_id' }, { name: 'identities' }] })).text, plain)).toEqual({
      user_id: 'sms|1',
      identities: [{ connection: 'sms', provider: 'sms', user_id: '1', isSocial: false }],
    });
  });

  test('needs a number that nobody else has verified, and cannot be moved to another', async () => {
    const [first, second] = [texter(), texter('sms|2')];
    const sharing = ({ phone_number }, user_id, more) => texter(user_id, { phone_number, ...more });
    const job = await run([
      first,
      sharing(first, 'sms|same'),
      second,
      sharing(second, 'auth0|a', { username: 'a' }),
      sharing(second, 'auth0|b', { username: 'b' }),
      { user_id: 'sms|none' },
      texter('auth0|nameless'),
      sharing(first, 'sms|unverified', { phone_verified: false }),
    ]);
    expect(job.errors).toMatchObject([
      { line: 2, path: 'phone_number', message: 'is the same as on line 1' },
      { line: 3, path: 'phone_number', message: 'is the same as on line 4' },
      { line: 6, path: 'email' },
      { line: 7, path: 'email' },
    ]);
    expect(job.notes).toContainEqual(note(/not verified/));

    expect((await run([sharing(first, 'sms|later'), texter(first.user_id)])).errors).toMatchObject([
      { path: 'phone_number', message: 'belongs to the user sms|1' },
      { path: 'phone_number', message: expect.stringContaining('nothing was changed') },
    ]);
    expect(outcomeOf(await logInByText(first))).toBe('sms|1');
  });
});
