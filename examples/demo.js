// Starts Keystead and the example apps, with fresh secrets and a database that lasts for this run.

import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';

const DEFAULT_PORTS = { PORT: 4000, SPA_PORT: 5173, WEB_PORT: 3000, API_PORT: 3010, BANK_PORT: 3020 };
const portOf = (name) => process.env[name] || DEFAULT_PORTS[name];
const urlOf = (name) => `http://localhost:${portOf(name)}`;
const secret = (bytes = 32) => randomBytes(bytes).toString('hex');

// None of the caller's own settings is passed on, so the demo cannot touch a real database.
const env = {
  PATH: process.env.PATH,
  PORT: portOf('PORT'),
  ISSUER: `${urlOf('PORT')}/`,
  CONFIG_FILE: join(import.meta.dirname, 'tenant.yaml'),
  SPA_URL: urlOf('SPA_PORT'),
  WEB_URL: urlOf('WEB_PORT'),
  API_URL: urlOf('API_PORT'),
  BANK_URL: urlOf('BANK_PORT'),
  BANK_SECRET: secret(),
  WEB_SECRET: secret(),
  COOKIE_SECRET: secret(),
  MACHINE_SECRET: secret(),
  USER_PASSWORD: secret(6),
};

const folder = mkdtempSync(join(tmpdir(), 'keystead-demo-'));
const stopper = new AbortController();
const running = [];
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopper.abort());

function run(script, args = [], stdout = 'pipe') {
  const child = spawn(process.execPath, [join(import.meta.dirname, script), ...args], {
    cwd: folder,
    env,
    stdio: ['ignore', stdout, 'inherit'],
  });
  // Keystead has no mail or SMS sender here, so it prints its messages, each line behind a bar.
  if (child.stdout) createInterface(child.stdout).on('line', (line) => /^(\||$)/.test(line) && console.log(line));
  stopper.signal.addEventListener('abort', () => child.kill());
  running.push(once(child, 'exit'));
  return running.at(-1);
}

async function serve(portName, script, ...args) {
  const probe = createServer().listen(portOf(portName), 'localhost');
  await once(probe, 'listening').catch(() => {
    throw new Error(`Port ${portOf(portName)} is not free. Set ${portName} to another.`);
  });
  await once(probe.close(), 'close');
  stopper.signal.throwIfAborted();
  run(script, args).then(([, signal]) =>
    stopper.abort(signal === 'SIGINT' ? undefined : new Error(`${script} has stopped.`)),
  );
  while (!(await fetch(urlOf(portName)).catch(() => undefined)))
    await setTimeout(100, undefined, { signal: stopper.signal });
}

try {
  await Promise.all([
    serve('PORT', '../bin/keystead.js', 'start'),
    serve('API_PORT', 'api/server.js'),
    serve('SPA_PORT', 'spa/server.js'),
    serve('WEB_PORT', 'web/server.js'),
    serve('BANK_PORT', 'bank/server.js'),
  ]);
  const [status] = await run('machine/run.js', [], 'inherit');
  if (status !== 0) throw new Error('The machine client failed.');
  console.log(`
Single-page app      ${env.SPA_URL}
Server-rendered app  ${env.WEB_URL}
Bank, with step-up   ${env.BANK_URL}
Your account         ${env.ISSUER}account

Log in as writer@example.com, who may add notes, or as reader@example.com, who may not.
Password for both: ${env.USER_PASSWORD}
Mail and text messages are printed here.

Press Ctrl-C to stop.`);
  if (!stopper.signal.aborted) await once(stopper.signal, 'abort');
} catch (error) {
  stopper.abort(error);
}

await Promise.all(running);
rmSync(folder, { recursive: true, force: true });
if (stopper.signal.reason.name !== 'AbortError') {
  console.error(`demo: ${stopper.signal.reason.message}`);
  process.exitCode = 1;
}
