import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { DAY } from '../../src/platform/time.ts';
import { useKeysteadWithInbox } from '../support/carriers.ts';
import { advance } from '../support/clock.ts';
import { addAdministrator, everyPage, formOf } from '../support/console.ts';
import { addCustomer, LOOK, mfaTenant, newAddress, VAULT, withSettings } from '../support/factors.ts';
import { logged, userPath } from '../support/management.ts';
import { CALLBACK, EDITOR, MESSAGES, PASSWORD, permission, secretOf } from '../support/tenant.ts';

const { keystead, carriers, inbox } = await useKeysteadWithInbox(mfaTenant());
const { pages, ids, manager, user: customer } = await everyPage(keystead);
const admin = await addAdministrator(keystead);

const errorAt = ({ html }, name) => new RegExp(`id="b\\d+-${name}-error"[^>]*>([^<]*)`).exec(html)?.[1];
const secretOn = ({ html }) => /class="panel once"[\s\S]*?<code>([^<]*)/.exec(html)?.[1];
const newClient = (fields) =>
  manager.ok('POST', '/clients', { name: crypto.randomUUID(), callbacks: [CALLBACK], ...fields });

describe('a form', () => {
  test('keeps what was typed, shows the fault at its field, and saves nothing', async () => {
    const { client_id } = await newClient();
    const typed = {
      name: 'Renamed',
      callbacks: `${CALLBACK}\r\nnot a url`,
      require_pkce: 'on',
      'grant_types:implicit': 'on',
      'grant_types:refresh_token': undefined,
    };
    const refused = await admin.do(`/applications/${client_id}`, 'save', typed);
    expect([refused.status, errorAt(refused, 'callbacks')]).toEqual([
      400,
      expect.stringContaining('Entry 2 must be an absolute URL'),
    ]);
    expect((await manager.get(`/clients/${client_id}`)).require_pkce).toBe(false);
    const again = await admin.send(refused, 'save', { callbacks: CALLBACK, 'refresh_token.leeway': 'soon' });
    expect(errorAt(again, 'refresh_token.leeway')).toBe('Reuse leeway must be a whole number.');
    expect((await admin.send(again, 'save', { 'refresh_token.leeway': '3' })).text).toContain('have been saved');
    expect(await manager.get(`/clients/${client_id}`)).toMatchObject({
      name: 'Renamed',
      require_pkce: true,
      grant_types: ['authorization_code', 'implicit'],
      refresh_token: { leeway: 3 },
    });
    expect((await logged(keystead, manager, `client_id:${client_id}`))[0].actor).toBe(admin.user.user_id);
  });

  test("saves only what was changed: not a colleague's field, nor a value that it cannot show", async () => {
    const odd = {
      description: 'two\nlines',
      app_type: 'sso_integration',
      grant_types: ['authorization_code', 'urn:unknown'],
    };
    const { client_id } = await newClient(odd);
    const page = await admin.open(`/applications/${client_id}`);
    await manager.ok('PATCH', `/clients/${client_id}`, { callbacks: ['https://example.com/new'] });
    await admin.send(page, 'save', { name: 'Mine', 'grant_types:password': 'on' });
    expect(await manager.get(`/clients/${client_id}`)).toMatchObject({
      ...odd,
      grant_types: ['authorization_code', 'password', 'urn:unknown'],
      name: 'Mine',
      callbacks: ['https://example.com/new'],
    });
  });

  test('merges a list, a grant and metadata with what others have changed since it was opened', async () => {
    const [lost, theirs, mine] = ['lost', 'theirs', 'mine'].map((name) => `https://${name}.example.com/`);
    const { client_id } = await newClient({ callbacks: [CALLBACK, lost], grant_types: ['client_credentials'] });
    const page = await admin.open(`/applications/${client_id}`);
    await manager.ok('PATCH', `/clients/${client_id}`, { callbacks: [CALLBACK, theirs] });
    await admin.send(page, 'save', { callbacks: `${lost}\r\n${mine}` });
    expect((await manager.get(`/clients/${client_id}`)).callbacks).toEqual([mine, theirs]);

    const { id } = await manager.ok('POST', '/client-grants', {
      client_id,
      audience: MESSAGES,
      scope: ['admin:access'],
    });
    const grant = await admin.open(`/grant?client=${client_id}&api=${MESSAGES}`);
    await manager.ok('PATCH', `/client-grants/${id}`, { scope: ['write:messages'] });
    const scopeAfter = async (typed) =>
      admin
        .send(grant, 'update', typed)
        .then(async () => (await manager.get(`/client-grants?client_id=${client_id}`))[0].scope.sort());
    expect(await scopeAfter({})).toEqual(['write:messages']);
    expect(await scopeAfter({ 'scope:read:messages': 'on' })).toEqual(['read:messages', 'write:messages']);

    const path = userPath(await keystead.addUser({ app_metadata: { plan: 'gold', seats: 1, old: true } }));
    const profile = await admin.open(path);
    await manager.ok('PATCH', path, { app_metadata: { plan: 'cancelled', customer: 7 } });
    await admin.send(profile, 'save', { app_metadata: '{"plan":"gold","seats":1,"old":true}' });
    await admin.send(profile, 'save', { app_metadata: '{"plan":"gold","seats":2}' });
    expect((await manager.get(path)).app_metadata).toEqual({ plan: 'cancelled', customer: 7, seats: 2 });
  });

  test('verifies no address that it did not show, and takes no metadata that is nested without end', async () => {
    const path = userPath(await keystead.addUser());
    const page = await admin.open(path);
    await manager.ok('PATCH', path, { email: newAddress() });
    expect(errorAt(await admin.send(page, 'save', { email_verified: 'on' }), 'email')).toContain(
      'has been changed since',
    );
    expect((await manager.get(path)).email_verified).toBe(false);
    const deep = (leaf) => `${'{"a":'.repeat(20_000)}${leaf}${'}'.repeat(20_000)}`;
    expect((await admin.send(page, 'save', { app_metadata: deep(1), 'was.app_metadata': deep(2) })).status).toBe(400);
  });

  test('says that a password must be typed again after a fault in another field', async () => {
    const page = await admin.do(userPath(await keystead.addUser()), 'save', { password: PASSWORD, phone_number: 'x' });
    expect([errorAt(page, 'password'), page.html.includes(PASSWORD)]).toEqual(['Type it again.', false]);
  });

  test('asks before it shortens the log, drops a shared secret or switches RBAC off', async () => {
    await withSettings(keystead, {});
    expect((await admin.do('/settings', 'save', { log_retention_days: '7' })).text).toContain('Shorten the log?');
    expect((await manager.get('/tenants/settings')).log_retention_days).toBe(30);
    await admin.confirm('/settings', 'save', { log_retention_days: '7' });
    expect((await manager.get('/tenants/settings')).log_retention_days).toBe(7);

    const { id } = await manager.ok('POST', '/resource-servers', {
      identifier: 'shared',
      signing_alg: 'HS256',
      enforce_policies: true,
    });
    const question = await admin.do(`/apis/${id}`, 'save', { signing_alg: 'RS256', enforce_policies: undefined });
    expect(question.text).toMatch(/With RBAC off.*shared secret will be deleted/);
    await admin.send(question, 'save');
    expect(await manager.get(`/resource-servers/${id}`)).toMatchObject({
      signing_alg: 'RS256',
      enforce_policies: false,
    });
  });

  test('that is saved untouched changes nothing, on any page', async () => {
    const changes = async () => (await logged(keystead, manager, 'type:sapi'))[0].log_id;
    const before = await changes();
    for (const { address } of pages.filter(({ actions }) => actions?.save))
      expect((await admin.do(address, 'save')).status, address).toBe(200);
    expect(await changes()).toBe(before);
  });

  test('for anything that destroys asks first', () => {
    const DESTROYS = /^(delete|take|take-direct|block|revoke|replace|remove|reset|end|everywhere|rotate|allow)$/;
    const unasked = pages.flatMap(({ path, actions = {} }) =>
      Object.keys(actions).flatMap((name) => (DESTROYS.test(name) && !actions[name].ask ? [`${path} ${name}`] : [])),
    );
    expect(unasked).toEqual([]);
  });
});

describe('applications', () => {
  test('a secret is shown once, is stored nowhere, and can be rotated with an overlap', async () => {
    const made = await admin.do('/new/application', 'create', { name: 'Job', app_type: 'non_interactive' });
    const [secret, path] = [secretOn(made), new URL(made.url).pathname.replace(/^\/console|\/quickstart$/g, '')];
    const client_id = path.split('/')[2];
    expect(made.text).toContain(`client_secret=${secret}`);
    expect(
      (await admin.visit(made.url)).html + JSON.stringify(await keystead.everything()) + keystead.logLines.join(),
    ).not.toContain(secret);

    const grant = `/grant?${new URLSearchParams({ client: client_id, api: MESSAGES })}`;
    await admin.do(grant, 'create', { 'scope:read:messages': 'on' });
    const scopeWith = async (client_secret) => (await keystead.machineToken({ client_secret }, client_id)).body.scope;
    const next = secretOn(await admin.confirm(`${path}/credentials`, 'rotate'));
    await admin.do(grant, 'update', { 'scope:write:messages': 'on' });
    expect([await scopeWith(secret), await scopeWith(next)]).toEqual(Array(2).fill('read:messages write:messages'));
    await admin.confirm(grant, 'delete');
    expect(await scopeWith(next)).toBeUndefined();

    await admin.do(path, 'delete');
    expect((await admin.open(path)).status).toBe(200);
    await admin.confirm(path, 'delete');
    expect((await admin.open(path)).status).toBe(404);
  });

  test('a refused callback or origin is offered for review, and works once it is added', async () => {
    const { client_id: clientId } = await newClient({ app_type: 'spa' });
    const redirect_uri = 'https://app.example.com/cb?a=1';
    const login = () => keystead.agent().authorize({ clientId, redirect_uri });
    const fromScript = () =>
      keystead.post(
        '/oauth/token',
        { client_id: clientId, grant_type: 'refresh_token', refresh_token: 'x' },
        { origin: 'https://other.example.com' },
      );
    expect([(await login()).status, (await fromScript()).text]).toEqual([400, expect.stringContaining('web_origins')]);
    const path = `/applications/${clientId}`;
    expect((await admin.open(path)).text).toMatch(/https:\/\/other.example.com As a web origin.*cb\?a=1 As a callback/);

    const question = await admin.do(path, 'allow');
    expect(question.text).toContain('Whoever controls other.example.com would get the tokens');
    await admin.send(question, 'allow');
    expect((await admin.confirm(path, 'allow')).text).not.toContain('Refused addresses');
    expect([(await login()).status, (await fromScript()).body.error]).toEqual([200, 'invalid_grant']);
    await keystead.agent().authorize({ clientId, redirect_uri: 'javascript:alert(1)' });
    expect((await admin.open(path)).text).not.toContain('Refused addresses');
  });

  test("a refresh token's lifetime that was lifted can be put back", async () => {
    const { client_id } = await newClient({ refresh_token: { infinite_token_lifetime: true } });
    await admin.do(`/applications/${client_id}`, 'save', { 'refresh_token.infinite_token_lifetime': undefined });
    expect((await manager.get(`/clients/${client_id}`)).refresh_token.infinite_token_lifetime).toBe(false);
  });
});

describe('APIs', () => {
  test.each([`it's "$(echo odd)" & more`, 'clear\u0015line'])(
    "the Test tab's curl line works in a shell, for the identifier %j",
    async (identifier) => {
      const made = await admin.do('/new/api', 'create', { name: 'Odd', identifier });
      await admin.send(made, 'add', { value: 'read:odd' });
      const path = new URL(made.url).pathname.replace(/^\/console|\/permissions$/g, '');
      await admin.do(`${path}/permissions`, 'add', { value: 'pay:odd', require_mfa: 'on' });
      await admin.do(`${path}/test`, 'test');
      const { text } = await admin.do(`${path}/test`, 'test');
      expect(text).toContain('"scope": "read:odd"');
      const command = /curl .*?(?= Copy)/.exec(text)[0].replaceAll(' \\ ', ' ');
      const { stdout } = await promisify(execFile)('sh', ['-c', command], { env: { PATH: process.env.PATH } });
      expect((await keystead.verify(JSON.parse(stdout).access_token, identifier)).payload.permissions).toEqual([
        'read:odd',
      ]);
      expect(errorAt(await admin.do('/new/api', 'create', { name: 'Again', identifier }), 'identifier')).toBe(
        'Another API has this identifier.',
      );
      expect(command).not.toMatch(/\p{Cc}/u);
      await admin.confirm(path, 'delete');
      expect((await admin.open('/applications')).text).not.toContain('Odd (test)');
    },
  );

  test('an existing machine is tried with its own secret', async () => {
    const path = `/apis/${(await keystead.services.catalog.api(MESSAGES)).id}/test`;
    expect(errorAt(await admin.do(path, 'try', { client: 'reporter', secret: 'wrong' }), 'secret')).toContain(
      'authentication failed',
    );
    expect((await admin.do(path, 'try', { client: 'reporter', secret: secretOf('reporter') })).text).toContain(
      '"sub": "reporter@clients"',
    );
  });

  test('a permission is added once, marked for step-up, and deleted', async () => {
    const path = `/apis/${ids.apis}/permissions`;
    const scopes = async () => (await manager.get(`/resource-servers/${ids.apis}`)).scopes.slice(2);
    await admin.do(path, 'add', { value: 'close:account', description: 'Close it' });
    expect(errorAt(await admin.do(path, 'add', { value: 'close:account' }), 'value')).toContain('already');
    expect(errorAt(await admin.do(path, 'add', { value: 'two words' }), 'value')).toContain('without spaces');
    await admin.do(`${path}?edit=close:account`, 'edit', { require_mfa: 'on' });
    expect(await scopes()).toEqual([{ value: 'close:account', description: 'Close it', require_mfa: true }]);
    await admin.confirm(path, 'delete', { target: 'close:account' });
    expect(await scopes()).toEqual([]);
  });
});

describe('users', () => {
  test('are found by the start of an address, an id, a part of a name or a query, a page at a time', async () => {
    const found = async (q) => (await admin.open(`/users?${new URLSearchParams({ q })}`)).text.includes(EDITOR);
    expect(await Promise.all(['EDIT', 'auth0|editor', 'ple edi', 'name:sample*', 'nobody (at all'].map(found))).toEqual(
      [true, true, true, true, false],
    );
    expect(errorAt(await admin.open('/users?q=shoe:42'), 'q')).toContain('shoe');
    const updated_at = new Date();
    await keystead.services.db.user.createMany({
      data: Array.from({ length: 30 }, (_, index) => ({
        user_id: `page|${index}`,
        email: `page${100 + index}@example.com`,
        updated_at,
      })),
    });
    const first = await admin.open('/users?q=page');
    const second = await admin.visit(first.links.find((link) => link.includes('page=2')));
    expect([first, second].map(({ text }) => text.match(/page1\d\d@/g).length)).toEqual([25, 5]);
  });

  test('one is created, edited, invited, blocked and deleted', async () => {
    const email = newAddress();
    expect(errorAt(await admin.do('/new/user', 'create', { email: EDITOR }), 'email')).toBe(
      'Email address is another user’s.',
    );
    const short = await admin.do('/new/user', 'create', { email, password: 'tiny-pw' });
    expect([errorAt(short, 'password'), short.html.includes('tiny-pw')]).toEqual([
      'Password must be at least 8 characters long.',
      false,
    ]);
    const path = new URL((await admin.send(short, 'create', { name: 'Ann' })).url).pathname.replace('/console', '');

    await admin.do(path, 'save', { app_metadata: '{"plan": "gold", "seats": 3}' });
    expect(errorAt(await admin.do(path, 'save', { app_metadata: '{plan}' }), 'app_metadata')).toContain(
      'must be a JSON object',
    );
    await admin.do(path, 'save', { app_metadata: '{"seats": 4}', name: '' });
    const { app_metadata, name } = await manager.get(path);
    expect([app_metadata, name]).toEqual([{ seats: 4 }, email]);

    const invited = keystead.agent();
    await invited.submit(await invited.visit(secretOn(await admin.do(path, 'link'))), { password: PASSWORD });
    const logIn = async () => (await keystead.passwordToken({ username: email })).status;
    await admin.confirm(path, 'block');
    expect(await logIn()).toBe(400);
    await admin.do(path, 'unblock');
    expect(await logIn()).toBe(200);
    await admin.confirm(path, 'delete');
    expect((await manager.call('GET', path)).status).toBe(404);
  });

  test('each permission says where it comes from, and can be taken away there', async () => {
    const user = await keystead.addUser({ permissions: [permission('read:messages'), permission('admin:access')] });
    const path = `${userPath(user)}/access`;
    expect((await admin.open(path)).text).toMatch(
      /admin:access .*? Given directly .*read:messages .*? Given directly, The role Editor .*write:messages .*? The role Editor/,
    );
    await admin.confirm(path, 'take');
    await admin.confirm(path, 'take-direct');
    expect((await manager.get(`${userPath(user)}/permissions`)).map(({ permission_name }) => permission_name)).toEqual([
      'read:messages',
    ]);
  });

  test("sessions, refresh tokens and factors are ended one by one, and only on their owner's page", async () => {
    const user = await addCustomer(keystead);
    const agent = keystead.agent();
    const { refresh_token } = await keystead.login({ username: user.email, ...LOOK }, agent);
    const path = `${userPath(user)}/sessions`;
    const { target } = formOf(await admin.open(path), 'end').fields;
    expect((await admin.confirm(`${userPath(customer)}/sessions`, 'end', { target })).status).toBe(400);
    await admin.confirm(path, 'end');
    expect([await agent.isSignedIn(), (await keystead.refresh('web', refresh_token)).status]).toEqual([false, 200]);
    await admin.confirm(path, 'revoke');
    expect((await keystead.refresh('web', refresh_token)).status).toBe(400);

    const factors = `${userPath(await addCustomer(keystead, 'otp', 'phone', 'email'))}/factors`;
    expect((await admin.confirm(factors, 'remove')).text.match(/ Remove /g)).toHaveLength(2);
    expect((await admin.confirm(factors, 'reset')).text).toContain('None. Users add their own');
    expect((await admin.open(`${userPath(user)}/history`)).text).toMatch(
      /Revoked a refresh token.*Ended a session.*Logged in with a password/,
    );
  });
});

test('the grid changes only the boxes that were changed', async () => {
  const { id } = await manager.ok('POST', '/roles', { name: 'Auditor' });
  const [balance, transfer] = (await keystead.services.catalog.api(VAULT)).permissions.values();
  const page = await admin.open(`/permissions?api=${VAULT}`);
  await manager.ok('POST', `/roles/${id}/permissions`, {
    permissions: [permission('transfer:funds', VAULT), permission('read:messages')],
  });
  await admin.send(page, 'save', { [`has:${id}:${balance.id}`]: 'on', [`has:${ids.roles}:${transfer.id}`]: undefined });
  const held = async (role) =>
    (await manager.get(`/roles/${role}/permissions`)).map(({ permission_name }) => permission_name).sort();
  expect([await held(id), await held(ids.roles)]).toEqual([
    ['read:messages', 'transfer:funds', 'view:balance'],
    ['view:balance'],
  ]);
});

test('a new role has a column in the grid, however many come before it', async () => {
  for (let index = 0; index < 12; index++) await manager.ok('POST', '/roles', { name: `Team ${index}` });
  expect((await admin.do('/new/role', 'create', { name: 'Zookeeper' })).html).toContain('aria-label="Zookeeper has');
});

test('Explain gives the reasons for a request and for a token', async () => {
  const ask = (fields) =>
    admin.open(`/explain?${new URLSearchParams({ client: 'web', user: EDITOR, audience: MESSAGES, ...fields })}`);
  expect((await ask()).text).toMatch(
    /read:messages Granted the role Editor has it.*admin:access Left out none of the user's roles has it/,
  );
  expect(errorAt(await ask({ user: 'nobody@example.com' }), 'user')).toContain('does not exist');
  const token = (await keystead.machineToken()).body.access_token;
  expect((await admin.do('/explain/token', 'explain', { token })).text).toContain('finds no reason to refuse');
  expect((await admin.do('/explain/token', 'explain', { token, scope: 'admin:access' })).html).toMatch(
    /alert bad">[^<]*admin:access/,
  );
});

test('the log is filtered by kind, text and day, and an event has its own page', async () => {
  const user = await keystead.addUser();
  await keystead.passwordToken({ username: user.email, password: 'wrong' });
  const list = (filters) => admin.open(`/logs?${new URLSearchParams({ q: user.email, ...filters })}`);
  const failures = await list({ kind: 'failures', to: new Date().toISOString().slice(0, 10) });
  expect([failures.text.includes('Wrong password'), failures.text.includes('Created the user')]).toEqual([true, false]);
  expect((await list({ to: '2020-01-01' })).text).toContain('No event matches');
  expect([errorAt(await list({ from: 'yesterday' }), 'from'), (await list({ q: '(' })).status]).toEqual([
    expect.stringContaining('must be a date'),
    400,
  ]);
  expect((await admin.visit(failures.links.find((link) => /logs\/\d+/.test(link)))).text).toContain('"type": "fp"');
});

test('keys are rotated, and a previous one revoked', async () => {
  const { access_token } = (await keystead.machineToken()).body;
  await admin.confirm('/keys', 'rotate');
  expect((await admin.confirm('/keys', 'rotate')).text).toContain('APIs may not have fetched it');
  await keystead.verify(access_token);
  const { kid } = (await manager.get('/keys/signing')).find((key) => key.previous && key.alg === 'ES256');
  await admin.confirm('/keys', 'revoke', { target: kid });
  expect((await keystead.get('/.well-known/jwks.json')).text).not.toContain(kid);
});

describe('settings', () => {
  test('switch sign-up and the MFA settings', async () => {
    await withSettings(keystead, {});
    await admin.do('/settings/sign-up', 'accounts', { sign_up: undefined });
    await admin.do('/settings/mfa', 'save', { mfa_policy: 'never', 'mfa_factors:email': undefined });
    expect((await keystead.agent().authorize()).text).not.toContain('Sign up');
    expect(await manager.get('/tenants/settings')).toMatchObject({
      mfa_policy: 'never',
      mfa_factors: ['otp', 'passkey', 'phone', 'recovery-code'],
    });
  });

  test('do not demand a second factor that nobody could enrol', async () => {
    const none = Object.fromEntries(
      ['otp', 'passkey', 'phone', 'email'].map((type) => [`mfa_factors:${type}`, undefined]),
    );
    const refused = await admin.do('/settings/mfa', 'save', { mfa_policy: 'always', ...none });
    expect(errorAt(refused, 'mfa_factors')).toContain('nobody without one could sign in');
    expect((await manager.get('/tenants/settings')).mfa_policy).toBe('when_enrolled');
  });

  test('send a test mail and a test text, and say why one fails', async () => {
    await admin.do('/settings/messages', 'mail');
    await admin.do('/settings/messages', 'text', { to: '+1 202 555 0143' });
    expect([(await inbox.last(admin.user.email)).subject, (await inbox.last('+12025550143')).text]).toEqual([
      'A test message',
      expect.stringContaining('a test'),
    ]);
    expect(errorAt(await admin.do('/settings/messages', 'text', { to: '555' }), 'to')).toContain('country code');
    carriers.refusal = 451;
    expect((await admin.do('/settings/messages', 'mail')).text).toMatch(/It was not sent: .*451/);
    carriers.refusal = undefined;
  });
});

test('the home page counts logins, tokens and failures by day, and has what the doctor finds', async () => {
  advance(2 * DAY);
  const today = async () => [...(await admin.open('')).text.matchAll(/(\d+) today/g)].map(([, count]) => Number(count));
  expect(await today()).toEqual([0, 0, 0]);
  await Promise.all([
    keystead.passwordToken(),
    keystead.machineToken(),
    keystead.machineToken(),
    keystead.machineToken({ client_secret: 'wrong' }),
  ]);
  expect([await today(), await today()]).toEqual(Array(2).fill([1, 3, 1]));
  advance(DAY - 60);
  await keystead.services.db.auditEvent.deleteMany();
  expect((await admin.open('')).html).toMatch(/aria-label="Tokens by day: [^"]* 3(, \d+ \w+ 0)?"/);
  await expect.poll(async () => (await admin.open('')).text).toContain('These clients may use the password grant');
});
