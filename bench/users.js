// Imports 100,000 users in each format through the command line, each time into an empty embedded database. Then
// fills the last database to a million, and times the Management API and the console over HTTP.
// Linux only: it reads /proc.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { CookieJar } from 'tough-cookie';
import { freePort } from '../dist/platform/ports.js';
import { FORMATS, userNumbered, writeUsers } from './user-files.js';

const IMPORTED = 100_000;
const STORED = Number(process.argv[2] ?? 1_000_000);
const REQUESTS = 200;
const PAGES = 40;

const launcher = join(import.meta.dirname, '..', 'bin', 'keystead.js');
const folder = mkdtempSync(join(tmpdir(), 'keystead-bench-'));
const file = join(folder, 'users');
const PORT = await freePort();
const url = `http://localhost:${PORT}`;
const machine = { client_id: 'bench', client_secret: crypto.randomUUID() };
const admin = { username: 'admin@keystead.localhost', password: crypto.randomUUID() };
const audience = `${url}/api/v2/`;
const round = (number) => Number(number.toFixed(1));

function keystead(...args) {
  const env = { PATH: process.env.PATH, PORT, CONFIG_FILE: 'tenant.json', ADMIN_PASSWORD: admin.password };
  return spawn(process.execPath, [launcher, ...args], { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'] });
}

async function withNewServer(work) {
  const server = keystead('start');
  const exited = once(server, 'exit');
  server.stdout.resume();
  try {
    while (!(await fetch(`${url}/readyz`).catch(() => undefined))?.ok) {
      assert.equal(server.exitCode, null, 'The server did not start');
      await setTimeout(50);
    }
    await work();
  } finally {
    server.kill('SIGTERM');
    await exited;
    rmSync(join(folder, 'data'), { recursive: true, force: true });
  }
}

/** From the start of the process to its exit. The kernel keeps the peak, so only the last 20 ms can be missed. */
async function timeCommand(...args) {
  const began = performance.now();
  const command = keystead(...args, '--json');
  const output = text(command.stdout);
  let peakKib = 0;
  while (command.exitCode === null && command.signalCode === null) {
    peakKib = Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${command.pid}/status`, 'utf8'))?.[1] ?? peakKib);
    await setTimeout(20);
  }
  assert.equal(command.exitCode, 0);
  const figures = { seconds: round((performance.now() - began) / 1000), 'peak MB': Math.round(peakKib / 976.6) };
  return { answer: JSON.parse(await output), figures: { ...figures, load: round(loadavg()[0]) } };
}

async function timeImport(format, from, to) {
  await writeUsers(file, format, from, to);
  const { answer, figures } = await timeCommand('users', 'import', file);
  assert.equal(answer.summary.inserted, to - from);
  return figures;
}

async function timeRequests() {
  const form = new URLSearchParams({ grant_type: 'client_credentials', audience, ...machine });
  const { access_token } = await (await fetch(`${url}/oauth/token`, { method: 'POST', body: form })).json();
  async function get(path) {
    const response = await fetch(`${url}/api/v2${path}`, { headers: { authorization: `Bearer ${access_token}` } });
    assert.equal(response.status, 200, path);
    return response.json();
  }

  let next;
  const requests = {
    'by id': async ({ id, email }) => (await get(`/users/auth0%7C${id}`)).email === email,
    'by e-mail': async ({ email }) => (await get(`/users-by-email?email=${email}`)).length === 1,
    'e-mail prefix of 3': async ({ email }) => (await get(`/users?q=email:${email.slice(0, 3)}*`)).length > 0,
    'e-mail prefix of 1': async ({ email }) => (await get(`/users?q=email:${email[0]}*`)).length === 50,
    'page with totals': async (_user, turn) =>
      (await get(`/users?include_totals=true&page=${turn % 20}`)).users.length === 50,
    async 'page by checkpoint'() {
      const page = await get(`/users?take=50${next ? `&from=${next}` : ''}`);
      next = page.next;
      return page.users.length === 50;
    },
  };

  return timeEach(requests, REQUESTS);
}

async function timeConsole() {
  const jar = new CookieJar();
  async function open(address, fields) {
    const target = new URL(address, url).href;
    const post = fields && { method: 'POST', body: new URLSearchParams(fields) };
    const headers = { cookie: await jar.getCookieString(target) };
    const response = await fetch(target, { headers, redirect: 'manual', ...post });
    for (const cookie of response.headers.getSetCookie()) await jar.setCookie(cookie, target);
    const html = await response.text();
    return response.headers.has('location') ? open(response.headers.get('location')) : html;
  }
  const login = await open('/console');
  const action = /<form[^>]* action="([^"]+)"/.exec(login)[1].replaceAll('&amp;', '&');
  await open(action, { ...admin, csrf: /name="csrf" value="([^"]+)"/.exec(login)[1] });

  const shows = async (path, expected) => (await open(`/console${path}`)).includes(expected);
  return timeEach(
    {
      home: () => shows('', 'Activity'),
      users: (_user, turn) => shows(`/users?page=${turn + 1}`, 'rel="next"'),
      'search by address': ({ id, email }) => shows(`/users?q=${encodeURIComponent(email)}`, `/users/auth0%7C${id}`),
      "a user's page": ({ id, email }) => shows(`/users/auth0%7C${id}`, email),
      logs: () => shows('/logs', 'rel="next"'),
      'search for a name that nobody has': () => shows('/users?q=nobody+at+all', 'No user matches'),
    },
    PAGES,
  );
}

async function timeEach(requests, turns) {
  const rows = {};
  for (const [name, request] of Object.entries(requests)) {
    const times = [];
    for (let turn = 0; turn < turns; turn++) {
      const user = userNumbered(Math.floor(Math.random() * STORED));
      const began = performance.now();
      assert.ok(await request(user, turn), `The answer to "${name}" is wrong`);
      times.push(performance.now() - began);
    }
    const at = (share) => round(times.toSorted((one, other) => one - other)[Math.ceil(share * turns) - 1]);
    rows[name] = { 'median ms': at(0.5), '95th percentile': at(0.95), slowest: at(1), load: round(loadavg()[0]) };
  }
  return rows;
}

try {
  const tenant = {
    clients: [{ name: 'Bench', app_type: 'non_interactive', ...machine }],
    clientGrants: [{ client_id: machine.client_id, audience, scope: ['read:users'] }],
    roles: [{ name: 'Member' }],
  };
  writeFileSync(join(folder, 'tenant.json'), JSON.stringify(tenant));
  console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);

  const commands = {};
  for (const [name, format] of Object.entries(FORMATS)) {
    await withNewServer(async () => {
      commands[`${IMPORTED}: ${name}`] = await timeImport(format, 0, IMPORTED);
      if (format !== FORMATS.CSV) return;
      commands[`${STORED - IMPORTED} more: Auth0 bulk import`] = await timeImport(
        FORMATS['Auth0 bulk import'],
        IMPORTED,
        STORED,
      );
      console.table(await timeRequests());
      console.table(await timeConsole());
      commands['export of all, with hashes'] = (
        await timeCommand('users', 'export', '--include-hashes', '-o', file)
      ).figures;
    });
  }
  console.table(commands);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
