// Starts a server and watches it. Linux only: it reads /proc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { freePort } from '../../dist/platform/ports.js';
import { Caller } from './caller.js';
import { jwtChecker } from './checks.js';

const START_PATIENCE_MS = 120_000;
const MS_PER_TICK = 10;

export function residentMegabytes(pid, field = 'VmRSS') {
  return (new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024) / 1e6;
}

/** User and system time of all its threads. */
export function processorMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) * MS_PER_TICK;
}

/** Runs Node with `args` and resolves, once it serves its keys, with `dialect` and what callers need besides. */
export async function startServer({ cleanup, folder }, dialect, args, settings) {
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const issuer = origin + dialect.issuerPath;
  const env = { PATH: process.env.PATH, NODE_ENV: 'production', HOST: '127.0.0.1', PORT: port, ISSUER: issuer };
  // A file, since reading a pipe would be work for the load generator.
  const logFile = join(folder, `${port}.log`);
  const log = openSync(logFile, 'w');
  const child = spawn(process.execPath, args, {
    cwd: folder,
    env: { ...env, ...settings },
    stdio: ['ignore', log, 'inherit'],
  });
  closeSync(log);
  const exited = once(child, 'exit');
  async function stop() {
    child.kill('SIGTERM');
    await exited;
  }
  cleanup.defer(stop);

  const server = { ...dialect, port, origin, pid: child.pid, stop };
  const caller = new Caller(server);
  for (const deadline = performance.now() + START_PATIENCE_MS; ; await setTimeout(100)) {
    const jwks = await caller.jwks().catch((error) => {
      if (child.exitCode === null && child.signalCode === null && performance.now() < deadline) return undefined;
      throw new Error(`${dialect.name} did not start:\n${readFileSync(logFile, 'utf8')}`, { cause: error });
    });
    caller.connection.close();
    if (jwks) return { ...server, checkJwt: jwtChecker(issuer, jwks) };
  }
}
