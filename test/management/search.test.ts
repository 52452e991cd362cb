import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { query } from '../support/database.ts';
import { useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';

const keystead = await useKeystead(null);
const manager = await managerOf(keystead);
const { DATABASE_URL } = keystead.database;

const USERS = {
  ann: {
    email: 'ann_lee@example.com',
    name: 'Ann Lee',
    app_metadata: { plan: 'gold', seats: 5, teams: [{ id: 'a' }, { id: 'b' }], 'odd "key"': 1 },
  },
  bob: {
    email: 'annxlee@example.org',
    name: 'Émile 100%',
    blocked: true,
    app_metadata: { plan: 'Gold', seats: 40, tags: ['x', 'y'] },
  },
  cy: { username: 'cy', phone_number: '+15555550100', user_metadata: { vip: true }, app_metadata: { seats: 'many' } },
};
for (const [index, [user_id, fields]] of Object.entries(USERS).entries()) {
  await manager.ok('POST', '/users', { connection: 'Username-Password-Authentication', user_id, ...fields });
  await query(DATABASE_URL, 'UPDATE users SET created_at = $1, logins_count = $2 WHERE user_id = $3', [
    `2020-0${index + 1}-15T23:30`,
    index * 10,
    `auth0|${user_id}`,
  ]);
}

const search = (q, more = {}) => manager.call('GET', `/users?${new URLSearchParams({ q, ...more })}`);
const names = ({ body }) => body.map(({ user_id }) => user_id.slice(6)).filter((name) => name in USERS);

test.each([
  ['email:"Ann_Lee@Example.com"', 'ann'],
  ['email:ann_*', 'ann'],
  ['email:ANN*', 'ann bob'],
  ['email:*example.org', 'bob'],
  ['email:"ann*"', ''],
  ['email.domain:example.com', 'ann'],
  ['name:"ann lee"', 'ann'],
  ['name:ann\\ l*', 'ann'],
  ['name:éMILE*', 'bob'],
  ['name:*%', 'bob'],
  ['name:cy', 'cy'],
  ['user_id:auth0|bob', 'bob'],
  ['user_id:("auth0|ann" OR "auth0|cy")', 'ann cy'],
  ['phone_number:+1555*', 'cy'],
  ['blocked:true', 'bob'],
  ['email:ann* AND NOT blocked:true', 'ann'],
  ['email:ann* -blocked:true', 'ann'],
  ['NOT email:ann*', 'cy'],
  ['username:cy OR email:ann* AND blocked:true', 'bob cy'],
  ['(username:cy OR email:ann*) AND blocked:true', 'bob'],
  ['_exists_:username', 'cy'],
  ['app_metadata.plan:*', 'ann bob'],
  ['app_metadata.plan:gold', 'ann'],
  ['app_metadata.seats:5', 'ann'],
  ['app_metadata.seats:[6 TO 100]', 'bob'],
  ['app_metadata.tags:y', 'bob'],
  ['app_metadata.teams.id:b', 'ann'],
  ['app_metadata.odd\\ \\"key\\":1', 'ann'],
  ['user_metadata.vip:true', 'cy'],
  ['logins_count:{0 TO 20]', 'bob cy'],
  ['logins_count:[* TO 10}', 'ann'],
  ['created_at:2020-02-15', 'bob'],
  ['created_at:[2020-01 TO 2020-02]', 'ann bob'],
  ['created_at:{2020-01-15 TO 2020}', ''],
  ['created_at:[2020-03-16T00:30+01:00 TO *]', 'cy'],
  ['identities.connection:"Username-Password-Authentication"', 'ann bob cy'],
  ['*lee*', 'ann bob'],
  [`email:"' OR 1=1 --"`, ''],
  ['  ', 'ann bob cy'],
])('%s finds %j', async (q, expected) => {
  expect(names(await search(q)).join(' ')).toBe(expected);
});

test.each([
  ['emial:a', 'did you mean email?'],
  ['password_hash:$argon*', 'cannot be searched'],
  ['email:a and blocked:true', 'in capitals'],
  ['email:"a', 'closing quote'],
  ['(email:a', 'a )'],
  ['email:a)', 'no )'],
  ['email:a OR', 'a term'],
  ['email:', 'a term'],
  ['logins_count:[1 5]', 'a range'],
  ['logins_count:many', 'a number'],
  ['blocked:yes', 'true or false'],
  ['created_at:2020-02-30', 'a date'],
  [`${'('.repeat(30)}a${')'.repeat(30)}`, 'nested'],
  ['a '.repeat(201), '200 terms'],
])('%s is refused', async (q, cause) => {
  expect((await search(q)).body).toMatchObject({
    statusCode: 400,
    errorCode: 'invalid_query_string',
    message: expect.stringContaining(cause),
  });
});

test('sorting', async () => {
  expect(names(await search('', { sort: 'created_at:-1' }))).toEqual(['cy', 'bob', 'ann']);
  expect(names(await search('', { sort: 'name:1' }))).toEqual(['ann', 'cy', 'bob']);
  expect((await search('', { sort: 'password_hash:1' })).status).toBe(400);
});

test('no jumble of the syntax causes a server error', async () => {
  const fields = [
    'email:',
    'name:',
    'created_at:',
    'logins_count:',
    'blocked:',
    'app_metadata.a:',
    'app_metadata.',
    '_exists_:',
    'identities.connection:',
  ];
  const pieces = fc.oneof(
    fc.constantFrom(
      ...fields,
      ...'( ) [ ] { } " \\ * : - . % 1 2020 İ ß 😀'.split(' '),
      ' TO ',
      ' AND ',
      ' OR ',
      'NOT ',
      ' ',
      '[1 TO *]',
    ),
    fc.string({ maxLength: 2 }),
  );
  const property = fc.asyncProperty(fc.array(pieces, { maxLength: 6 }), async (parts) => {
    expect((await search(parts.join(''))).status).toBeLessThan(500);
  });
  await fc.assert(property, { seed: 20261220, numRuns: 600 });
});

test('a caller who pages until the total gets every user of a list too long to count', async () => {
  await query(
    DATABASE_URL,
    `INSERT INTO users (user_id, email, updated_at) SELECT 'bulk|' || n, 'bulk' || n || '@example.com', now() FROM generate_series(1, 10050) n`,
  );
  const totalAt = async (page) => (await search('email:bulk*', { page, per_page: 100, include_totals: true })).body;
  expect(await totalAt(0)).toMatchObject({ total: 10_000, length: 100 });
  expect(await totalAt(100)).toMatchObject({ total: 10_050, length: 50 });
});

test.each([['Işık'], ['İpek'], ['ΟΔΥΣΣΕΑΣ', 'οδυσσεας'], ['Straße', 'STRAßE'], ['Дмитрий', 'ДМИТРИЙ']])(
  'the name %s is found',
  async (...spellings) => {
    const [name] = spellings;
    await manager.ok('POST', '/users', {
      connection: 'Username-Password-Authentication',
      username: crypto.randomUUID(),
      name,
    });
    for (const typed of spellings) expect((await search(`name:"${typed}"`)).body).toMatchObject([{ name }]);
  },
);
