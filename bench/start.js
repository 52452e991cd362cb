// How long a restart takes, and how much memory the server then idles in. Linux only: it reads /proc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { freePort } from '../dist/platform/ports.js';

const RESTARTS = 5;
const IDLE_MS = 5000;
const launcher = join(import.meta.dirname, '..', 'bin', 'keystead.js');
const folder = mkdtempSync(join(tmpdir(), 'keystead-bench-'));
const port = await freePort();

async function isReady() {
  return (await fetch(`http://localhost:${port}/readyz`).catch(() => undefined))?.ok;
}

async function startAndStop() {
  const began = performance.now();
  const env = { PATH: process.env.PATH, PORT: port };
  const server = spawn(process.execPath, [launcher, 'start'], {
    cwd: folder,
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  while (!(await isReady())) {
    if (server.exitCode !== null) throw new Error('The server did not start');
    await setTimeout(20);
  }
  const seconds = (performance.now() - began) / 1000;
  await setTimeout(IDLE_MS);
  const megabytes = (/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${server.pid}/status`, 'utf8'))[1] * 1024) / 1e6;
  server.kill('SIGTERM');
  await once(server, 'exit');
  return { 'ready after (s)': Number(seconds.toFixed(2)), 'resident (MB)': Math.round(megabytes) };
}

try {
  const rows = { 'first start': await startAndStop() };
  for (let round = 1; round <= RESTARTS; round++) rows[`restart ${round}`] = await startAndStop();
  console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);
  console.table(rows);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
