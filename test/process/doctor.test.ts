import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { dirname, join } from 'node:path';
import { afterAll, expect, inject, test, vi } from 'vitest';
import { makeLocalCertificate } from '../../src/platform/certificates.ts';
import { DAY } from '../../src/platform/time.ts';
import { dump, newDatabase, query, scratchFile, scratchFolder } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { freePort } from '../support/ports.ts';
import { runCommand } from '../support/server-process.ts';
import { client, tenant } from '../support/tenant.ts';

/** `of` gives a check's findings as text, and `faults` names the checks that warn or fail. */
async function doctor(env, options) {
  const { status, json, stdout, stderr } = await runCommand(['doctor', '--json'], env, options);
  const { findings } = json;
  const faulty = findings.filter((finding) => ['warn', 'fail'].includes(finding.status));
  expect([stderr, faulty.filter(({ mend }) => !mend), json.ok]).toEqual(['', [], status === 0]);
  const of = (name) =>
    findings
      .flatMap(({ check, status, message, mend = '' }) => (check === name ? `${status}: ${message} ${mend}` : []))
      .join('\n');
  return { status, stdout, of, faults: [...new Set(faulty.map(({ check }) => check))] };
}

// One issuer for most of the tests: a proxy whose habits, and the server behind which, each test sets.
const proxy = { forward: (claimed) => claimed, alter: () => {} };
const front = createServer((incoming, outgoing) => {
  const { 'x-forwarded-for': claimed, ...headers } = incoming.headers;
  const forwarded = proxy.forward(claimed);
  if (forwarded) headers['x-forwarded-for'] = forwarded;
  request(proxy.server.url + incoming.url, { headers }, (answer) => {
    proxy.alter(answer.headers);
    answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
  }).end();
}).listen(0, '127.0.0.1');
await once(front, 'listening');
const proxied = { ...(await newDatabase()), ISSUER: `http://127.0.0.1:${front.address().port}/`, HOST: '127.0.0.1' };
const trusting = await startKeystead(null, { ...proxied, TRUST_PROXY: 'loopback' });
const wary = await startKeystead(null, proxied);
afterAll(() => Promise.all([front, trusting, wary].map((server) => server[Symbol.asyncDispose]())));
const appending =
  (...addresses) =>
  (claimed) =>
    [claimed, ...addresses].filter(Boolean).join(', ');

test('a sound https installation passes, nothing changes, and strangers get no diagnostics', async () => {
  const { certificate, key, authority } = inject('tls');
  const env = {
    ...(await newDatabase()),
    PORT: String(await freePort()),
    TLS_CERT_FILE: certificate,
    TLS_KEY_FILE: key,
  };
  await using _keystead = await startKeystead(null, env);
  const before = await dump(env.DATABASE_URL);
  const report = await doctor({ ...env, NODE_EXTRA_CA_CERTS: authority });
  expect([report.status, report.faults]).toEqual([0, []]);
  for (const check of ['database', 'migrations', 'encryption-key', 'issuer', 'identity', 'tls', 'proxy', 'clock'])
    expect(report.of(check)).toMatch(/^ok/);
  expect(await dump(env.DATABASE_URL)).toEqual(before);

  const { status, stdout } = await runCommand(['doctor'], env);
  expect([status, stdout]).toEqual([
    1,
    expect.stringMatching(/FAIL +tls +.*not trusted.*\n +-> .*NODE_EXTRA_CA_CERTS/),
  ]);
  for (const headers of [{}, { 'keystead-doctor': 'nonce.guess' }])
    expect((await trusting.get('/diagnostics', headers)).status).toBe(404);
});

test.each([
  ['appends and is trusted', trusting, appending('203.0.113.7'), /^ok.*as 203\.0\.113\.7/],
  ['appends and is not trusted', wary, appending('203.0.113.7'), /^fail.*Add 127\.0\.0\.1 to TRUST_PROXY/],
  ['stands behind another', trusting, appending('203.0.113.7', '10.1.1.1'), /^fail.*Add 10\.1\.1\.1 to TRUST_PROXY/],
  ['is trusted and passes the header on unchanged', trusting, appending(), /^fail.*can claim any address/],
  ['drops the header', trusting, () => undefined, /^fail.*does not pass on/],
])('a proxy that %s', async (_habit, server, forward, finding) => {
  Object.assign(proxy, { server, forward });
  expect((await doctor(proxied)).of('proxy')).toMatch(finding);
});

test('another Keystead at the issuer, an issuer off by a slash and a wrong clock are each named', async () => {
  await using other = await startKeystead(null, { ISSUER: proxied.ISSUER.slice(0, -1) });
  const alter = (headers) => Object.assign(headers, { date: new Date(Date.now() + 3_600_000).toUTCString() });
  Object.assign(proxy, { server: other, alter });
  const report = await doctor(proxied);
  expect([report.status, report.faults]).toEqual([1, ['issuer', 'identity', 'clock']]);
  expect(report.of('issuer')).toContain('differs by the last slash');
  expect(report.of('clock')).toMatch(/fail: The clock of the issuer is \d+ seconds ahead/);
});

test('an expired certificate for another name is named, though there is no database, and none is made', async () => {
  vi.setSystemTime(Date.now() - 900 * DAY * 1000);
  const { certificate: cert, key } = await makeLocalCertificate(['other.example.com']);
  vi.useRealTimers();
  await using site = createHttpsServer({ cert, key }, (_request, response) => response.end('hello')).listen(
    0,
    '127.0.0.1',
  );
  await once(site, 'listening');
  const DATA_DIR = join(scratchFolder(), 'mistyped');
  const report = await doctor({ ISSUER: `https://127.0.0.1:${site.address().port}/`, DATA_DIR });
  expect([report.faults, existsSync(DATA_DIR)]).toEqual([['database', 'issuer', 'tls'], false]);
  expect(report.of('tls')).toMatch(/not for 127\.0\.0\.1, but for DNS:other\.example\.com.*\n.*expired on/);
});

test('risky settings and data are all reported, with the server down and a wrong key, and no secret is shown', async () => {
  const database = await newDatabase();
  await (await startKeystead(null, database)).cleanup.disposeAsync();
  const file = tenant({ clients: [client('legacy', { grant_types: ['implicit'] })] });
  await (await startKeystead(file, database)).cleanup.disposeAsync();
  const name = new URL(database.DATABASE_URL).pathname.slice(1);
  await query(
    database.DATABASE_URL,
    `UPDATE users SET blocked = true; ALTER DATABASE ${name} SET synchronous_commit = off`,
  );
  await using silent = createServer((incoming) => incoming.destroy()).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  const envFile = scratchFile('ADMIN_PASSWORD=left behind here\nlog_level=info\n', '.env');
  chmodSync(envFile, 0o644);
  const env = {
    ...database,
    ENCRYPTION_KEY: randomBytes(32).toString('hex'),
    // Not loopback by its spelling, yet a call to it stays on this machine.
    ISSUER: `http://0.0.0.0:${silent.address().port}/`,
    ALLOW_HTTP: 'true',
    LOG_LEVEL: 'debug',
    TRUST_PROXY: 'uniquelocal,128.0.0.0/1',
    OUTBOUND_ALLOW: 'app.internal:3000,10.0.0.0/8,linklocal',
    CONFIG_FILE: scratchFile('clients: 3'),
  };

  const report = await doctor(env, { cwd: dirname(envFile) });
  expect(report.faults.join(' ')).toBe(
    'env-file encryption-key durability issuer plain-http trust-proxy outbound-allow log-level admin-password ' +
      'tenant-file file-modes administrator sample-clients grant-types',
  );
  expect(report.of('trust-proxy')).toMatch(/^fail: TRUST_PROXY holds 128\.0\.0\.0\/1[^\n]*$/);
  expect(report.of('outbound-allow')).toMatch(/^warn.*10\.0\.0\.0\/8.*\nwarn.*link-local[^\n]*$/);
  expect(report.of('grant-types')).toMatch(/password grant.*The tool app.*\n.*implicit grant.*The legacy app/);
  for (const secret of ['left behind', env.ENCRYPTION_KEY, new URL(env.DATABASE_URL).password])
    expect(report.stdout).not.toContain(secret);
});

test('bad settings are findings too', async () => {
  const report = await doctor({ PORT: 'http', LOG_LEVEL: 'loud' });
  expect([report.status, report.of('settings')]).toEqual([1, expect.stringMatching(/^fail: PORT.*\nfail: LOG_LEVEL/)]);
});
