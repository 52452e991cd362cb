import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test } from 'vitest';
import { dump } from '../support/database.ts';
import { useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { fixture, importAs, md5, ndjson, oldPassword, removeImportedUsers, subjectOf } from '../support/user-import.ts';

const keystead = await useKeystead();
const { db } = keystead.services;
const manager = await managerOf(keystead);
const run = (content) => importAs(keystead, manager, content);
const user = (id) => manager.get(`/users/${encodeURIComponent(id)}`);
const notesOf = ({ notes }) => notes.map(({ message, rows }) => `${rows} ${message}`);
const FIRST = 'auth0|60425dc43519d90068f82971';
afterEach(() => removeImportedUsers(keystead));

test("every algorithm of Auth0's bulk import takes the old password and no other, and then gives way to argon2id", async () => {
  const rows = JSON.parse(fixture('auth0-bulk.json'));
  expect(await run(fixture('auth0-bulk.json'))).toMatchObject({
    summary: { inserted: rows.length },
    errors: [],
    notes: [],
  });
  const dumped = JSON.stringify(await dump(keystead.database.DATABASE_URL));

  await Promise.all(
    rows.map(async ({ user_id, email, password_hash, custom_password_hash }) => {
      expect(dumped).not.toContain(password_hash ?? custom_password_hash.hash.value);
      expect(await subjectOf(keystead, email, `x${oldPassword(email)}`), email).toBe('invalid_grant');
      expect(await subjectOf(keystead, email), email).toBe(`auth0|${user_id}`);
      expect(await db.user.findUnique({ where: { email } })).toMatchObject({
        password_hash: expect.stringMatching(/^\$argon2id\$v=19\$m=19456,t=2,p=1\$/),
        sign_outs: 0,
      });
    }),
  );
  expect(await subjectOf(keystead, 'md5@example.com')).toBe('auth0|md5');
});

test.each([
  ['auth0-users.ndjson', 'auth0-hashes.ndjson'],
  ['auth0-hashes.ndjson', 'auth0-users.csv'],
])('%s and then %s give complete users', async (one, other) => {
  expect((await run(gzipSync(fixture(one)))).errors).toEqual([]);
  expect((await run(fixture(other))).errors).toEqual([]);
  for (const name of [one, other])
    expect((await run(fixture(name))).summary).toMatchObject({ inserted: 0, updated: 0, failed: 0 });

  expect(await user(FIRST)).toMatchObject({
    name: 'First "Ünï" User',
    email_verified: true,
    user_metadata: { plan: 'gold' },
    created_at: '2021-03-05T16:35:16.000Z',
  });
  expect(await user('auth0|legacy-2')).toMatchObject({ name: "'t Second, User", email_verified: false });
  expect(await user('google-oauth2|1001')).toMatchObject({ name: 'Social User' });
  expect(await subjectOf(keystead, 'second@example.com')).toBe('auth0|legacy-2');
  expect(await subjectOf(keystead, 'third')).toBe('auth0|60425dc43519d90068f82973');
  const agent = keystead.agent();
  await agent.signIn(await agent.authorize(), 'first@example.com', oldPassword('first'));
  const { id_token } = await keystead.login({ prompt: 'none' }, agent);
  expect((await keystead.verify(id_token, 'web')).payload.sub).toBe(FIRST);
});

test('where a password account and one of a provider that has no strategy share an address, the password account gets it', async () => {
  const job = await run(
    ['twitter|1', 'auth0|1', 'twitter|2'].map((user_id) => ({ user_id, email: `${user_id.at(-1)}@example.com` })),
  );
  expect(job.errors).toMatchObject([{ line: 1, user: { user_id: 'twitter|1' }, message: 'is the same as on line 2' }]);
  expect(notesOf(job)).toEqual([
    expect.stringMatching(/^1 No password/),
    expect.stringMatching(/^1 Users of a provider/),
  ]);
});

test("Keycloak's users keep their ids and passwords, and what is left behind is reported", async () => {
  const job = await run(fixture('keycloak-realm.json'));
  expect(job.summary).toMatchObject({ total: 7, inserted: 6, skipped: 1 });
  expect(notesOf(job)).toEqual(
    [/^1 Groups/, /^1 The role "Buyer" does not exist/, /^1 Service accounts/].map((note) =>
      expect.stringMatching(note),
    ),
  );
  const { users } = JSON.parse(fixture('keycloak-realm.json'));
  for (const { id, username, credentials } of users.slice(0, 5)) {
    const hasOtp = credentials.some(({ type }) => type === 'otp');
    expect(await subjectOf(keystead, username), username).toBe(hasOtp ? 'mfa_required' : id);
  }
  expect(await user(users[0].id)).toMatchObject({ email: 'kc-sha1@example.com' });
  expect(await user(users[1].id)).toMatchObject({
    name: 'Sample Üser',
    app_metadata: { team: ['red'] },
    created_at: '2023-11-14T22:13:20.000Z',
  });
  expect(await manager.get(`/users/${users[1].id}/roles`)).toMatchObject([{ name: 'Editor' }]);
  expect(await user(users[5].id)).toMatchObject({ blocked: true });

  const separateFile = JSON.stringify({ realm: 'shop', users: users.slice(5) });
  expect((await run(separateFile)).summary).toMatchObject({ total: 2, unchanged: 1, skipped: 1 });
});

test('a plain CSV takes each kind of hash that names its algorithm', async () => {
  const rows = fixture('plain.csv').trim().split('\n').slice(1);
  expect((await run(fixture('plain.csv'))).summary.inserted).toBe(7);
  for (const [id, email] of rows.map((row) => row.split(','))) expect(await subjectOf(keystead, email), email).toBe(id);
});

test('a password is checked as it was typed, even with its accents apart', async () => {
  const apart = 'cafe\u0301 au lait';
  await run([{ user_id: 'a', email: 'a@example.com', custom_password_hash: md5(apart) }]);
  for (const typed of [apart, apart, apart.normalize('NFC')])
    expect(await subjectOf(keystead, 'a@example.com', typed)).toBe('a');
});

describe('files as people save them', () => {
  const clean = 'email,name,blocked\na@example.com,"Zoë\nB",true\nb@example.com,\'t Hart,false\n';
  const utf16 = Buffer.from(`\uFEFF${clean}`, 'utf16le');
  const rows = [
    { email: 'a@example.com', name: 'Zoë\nB', blocked: true },
    { email: 'b@example.com', name: "'t Hart", blocked: false },
  ];

  test.each(
    Object.entries({
      clean,
      'a byte-order mark': `\uFEFF${clean}`,
      'UTF-16': utf16,
      'big-endian UTF-16, gzipped': gzipSync(Buffer.from(utf16).swap16()),
      CRLF: clean.replaceAll('\n', '\r\n'),
      'sep= and semicolons': `sep=;\n${clean.replaceAll(',', ';')}`,
      tabs: clean.replaceAll(',', '\t'),
      'a title and blank rows': `Our users, by email\n,,\n\n${clean},,\n\n`,
      'other spellings': clean.replace('email,name,blocked', 'E-Mail , Full Name,BLOCKED').replace('true', 'Yes'),
      'NDJSON with blank lines': `\uFEFF\r\n${ndjson(rows).replaceAll('\n', '\r\n\r\n')}`,
      'a JSON list in UTF-16': Buffer.from(`\uFEFF${JSON.stringify(rows, null, '\t')}`, 'utf16le'),
    }),
  )('%s', async (_name, content) => {
    expect((await run(content)).summary).toMatchObject({ total: 2, inserted: 2 });
    const where = { email: { in: rows.map(({ email }) => email) } };
    expect(await db.user.findMany({ where, orderBy: { email: 'asc' } })).toMatchObject(rows);
  });

  test.each([
    [/Line 2 is not UTF-8.*--encoding windows-1252/, Buffer.from(clean, 'latin1')],
    [/is empty/, ' \n'],
    [/workbook/, Buffer.from('504b030414000600', 'hex')],
    [/PGP/, '-----BEGIN PGP MESSAGE-----\n'],
    [/gzip file is damaged/, gzipSync(clean).subarray(0, 40)],
    [/header row/, 'a@example.com,Zoë\n'],
    [/two columns for email/, 'email,E-mail\n'],
    [/no list named "users"/, '{\n"realm": "shop"\n}'],
    [/list of Keycloak realms/, '[{"id": "1", "realm": "shop"}]'],
    [/starts on line 2 has a double quote/, 'email,name\na@example.com,"A\nb@example.com,B\n'],
    [/line 2 is longer than/, `email,name\n${`${','.repeat(1000)}"\n"`.repeat(1000)}`],
  ])('is refused with %s', async (cause, content) => {
    const { status, status_details } = await run(content);
    expect(status).toBe('failed');
    expect(status_details).toMatch(cause);
    expect(status_details).toContain('Nothing was changed.');
  });
});

test('a bad row fails alone, with its line, and no hash is repeated', async () => {
  const secret = 'c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0';
  const custom = (algorithm, value, more) => ({ custom_password_hash: { algorithm, hash: { value }, ...more } });
  const bad = [
    [/cost is 31/, { password_hash: `$2b$31$${secret.padEnd(53, 'a')}` }],
    [/60 characters/, { password_hash: `$2b$10$${secret}` }],
    [/names its algorithm/, { password_hash: secret }],
    [/memory in KiB/, custom('argon2', `$argon2id$v=19$m=4194304,t=1,p=1$${secret}$${secret}`)],
    [/passes/, custom('argon2', `$argon2id$v=19$m=65536,t=90,p=1$${secret}$${secret}`)],
    [/iterations/, custom('pbkdf2', `$pbkdf2-sha256$i=2000000000$${secret}$${secret}`)],
    [/length in bytes is 1 /, custom('pbkdf2', `$pbkdf2-sha256$i=1000$${secret}$AA`)],
    [/scrypt's cost/, custom('scrypt', secret, { keylen: 27, cost: 2 ** 30 })],
    [/power of two/, custom('scrypt', secret, { keylen: 27, cost: 1000 })],
    [/must be 16/, custom('md5', secret)],
    [/digest must be/, custom('hmac', secret)],
    [/scheme/, custom('ldap', `{CRYPT}${secret}`)],
    [/expected one of/, custom('rot13', secret)],
    [/e-mail address/, { email: secret }],
    [/is required/, { email: null }],
    [/machine/, { user_id: 'reporter@clients' }],
    [/NUL/, { user_metadata: { a: '\0' } }],
    [/must be a date/, { created_at: '01/02/2024' }],
    [/longer than/, { name: 'x'.repeat(600_000) }],
    [/more than 500 fields/, { ...Array(501).fill(0) }],
    [/same as on line 1/, { email: 'GOOD@example.com' }],
    [/belongs to the user auth0\|editor/, { user_id: 'other', email: 'editor@example.com' }],
  ];
  const rows = bad.map(([, fields], index) => ({ email: `${index}@example.com`, ...fields }));
  const job = await run(`${ndjson([{ email: 'good@example.com', emial: 1 }, ...rows])}{"password_hash": ${secret}}\n7`);
  const messages = [...bad.map(([message]) => message), /not valid JSON/, /JSON object/];
  expect(job.errors).toMatchObject(
    messages.map((message, index) => ({ line: index + 2, message: expect.stringMatching(message) })),
  );
  expect(job).toMatchObject({ status: 'completed', summary: { inserted: 1, failed: messages.length } });
  expect(notesOf(job)).toContain('1 The field "emial" is not imported; did you mean email?');
  expect(JSON.stringify(job)).not.toContain(secret);
});

test('lines are counted through a JSON list, and through CSV cells that span lines', async () => {
  const list = await run('[\n{"email": "a@example.com",\n "name": "]},\\""},\n\n{\n"email": 5}]');
  expect(list).toMatchObject({ summary: { inserted: 1 }, errors: [{ line: 5, path: 'email' }] });
  const csv = await run(
    'Title\nemail,name,password\nb@example.com,"B\nB",hunter2\n\nc@example.com,C\nd@example.com,D,x,y\n',
  );
  expect(csv.errors).toMatchObject([
    { line: 6, message: expect.stringContaining('2 cells') },
    { line: 7, message: expect.stringContaining('4 cells') },
  ]);
  expect(notesOf(csv)).toContainEqual(expect.stringMatching(/^1 Passwords in plain text/));
});

test('columns lead into metadata, and into nothing else', async () => {
  await run('id,email,User Metadata.a.b,user_metadata.a.c,user_metadata.__proto__.x\nu,a@example.com,1,2,3\n');
  expect((await user('u')).user_metadata.a).toEqual({ b: '1', c: '2' });
  expect({}.x).toBeUndefined();
});

test('a file that breaks off leaves what its message says, and the whole file completes it', async () => {
  const whole = JSON.stringify(
    Array.from({ length: 1500 }, (_, index) => ({ email: `${index}@example.com` })),
    null,
    1,
  );
  const before = await db.user.count();
  const cut = await run(whole.slice(0, whole.indexOf('1200@')));
  expect(cut).toMatchObject({
    status: 'failed',
    status_details: expect.stringMatching(/starts on line 3602.*stays \(1200 users\)/),
  });
  expect(await db.user.count()).toBe(before + 1200);
  expect((await run(whole)).summary).toMatchObject({ unchanged: 1200, inserted: 300 });
});
