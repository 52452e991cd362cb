import { spawnSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { newDatabase, scratchFolder } from '../support/database.ts';
import { startKeystead } from '../support/keystead.ts';
import { freePort } from '../support/ports.ts';
import { LAUNCHER, spawnServer } from '../support/server-process.ts';

const cert = (cwd, ...args) =>
  spawnSync(process.execPath, [LAUNCHER, 'cert', ...args], { cwd, env: {}, encoding: 'utf8' });

test('following what the command prints gives a server that curl trusts', async () => {
  const cwd = scratchFolder();
  const { stdout } = cert(cwd);
  writeFileSync(join(cwd, '.env'), stdout.match(/TLS_\w+=.*/g).join('\n'));
  const PORT = String(await freePort());
  await using server = await spawnServer({ ...(await newDatabase()), PORT }, { cwd });
  await expect.poll(() => server.stdout).toContain('curl');

  const line = /curl .*/.exec(server.stdout)[0];
  expect(line).toContain(`https://localhost:${PORT}/`);
  const run = (script) => spawnSync('sh', ['-c', script], { env: { PATH: process.env.PATH }, encoding: 'utf8' });
  expect(run(line).status).toBe(60);
  expect(JSON.parse(run(`${/export CURL_CA_BUNDLE.*/.exec(stdout)[0]}; ${line}`).stdout).token_type).toBe('Bearer');
});

test('it covers the names given, keeps its key private, and replaces nothing unasked', () => {
  const cwd = scratchFolder();
  const files = JSON.parse(cert(cwd, 'login.test', '--json', '--out', 'here').stdout);
  const read = () => new X509Certificate(readFileSync(files.certificate));
  const first = read();
  expect([first.checkHost('login.test'), first.checkIP('::1'), first.ca, statSync(files.key).mode & 0o777]).toEqual([
    'login.test',
    '::1',
    false,
    0o600,
  ]);

  expect(cert(cwd, '--out', 'here')).toMatchObject({ status: 1, stderr: expect.stringContaining('--force') });
  expect(cert(cwd, 'https://login.test', '--force')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('not a host name'),
  });
  expect(read().fingerprint).toBe(first.fingerprint);
  expect([cert(cwd, '--out', 'here', '--force').status, read().fingerprint === first.fingerprint]).toEqual([0, false]);
});

const { certificate, authority, key } = inject('tls');
test.each([
  [{ TLS_CERT_FILE: certificate }, 'go together'],
  [{ TLS_CERT_FILE: authority, TLS_KEY_FILE: key }, 'must be a PEM certificate and its'],
  [{ TLS_CERT_FILE: certificate, TLS_KEY_FILE: `${key}.missing` }, 'Cannot read'],
  [{ TLS_CERT_FILE: certificate, TLS_KEY_FILE: key, ISSUER: 'http://localhost:4000/' }, 'Start ISSUER with https'],
])('bad TLS settings stop the start (%#)', async (env, message) => {
  await expect(startKeystead(null, env)).rejects.toThrow(message);
});
