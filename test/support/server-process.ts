import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, inject, vi } from 'vitest';
import { Caller } from './caller.ts';
import { scratchFolder } from './database.ts';
import { freePort } from './ports.ts';

export const ROOT = join(import.meta.dirname, '..', '..');
export const LAUNCHER = join(ROOT, 'bin', 'keystead.js');

/** The built command, in a process of its own. */
class ServerProcess extends Caller {
  stdout = '';
  stderr = '';

  constructor(child, env) {
    super(`http://localhost:${env.PORT}`, env.ISSUER);
    this.child = child;
    this.exited = once(child, 'close').then(([code, signal]) => code ?? signal);
    for (const stream of ['stdout', 'stderr']) {
      child[stream].on('data', (chunk) => {
        this[stream] += chunk;
      });
    }
  }

  async ready() {
    const isSettled = () => this.stdout.includes('Keystead is ready') || this.child.exitCode !== null;
    await vi.waitUntil(isSettled, { timeout: 600_000, interval: 20 });
    expect(this.child.exitCode, this.stderr).toBeNull();
    expect((await this.get('/readyz')).status).toBe(200);
    return this;
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    return this.exited;
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
  }
}

export async function spawnServer(given = {}, { command = [process.execPath, LAUNCHER, 'start'], ...options } = {}) {
  // Hundreds of commands load the same modules. Another user could not write to the cache, and does without.
  const NODE_COMPILE_CACHE = options.uid ? '' : join(inject('scratch'), 'compiled');
  const env = { PATH: process.env.PATH, NODE_COMPILE_CACHE, PORT: String(await freePort()), ...given };
  return new ServerProcess(spawn(command[0], command.slice(1), { cwd: scratchFolder(), env, ...options }), env);
}

export async function startServer(env, options) {
  const server = await spawnServer(env, options);
  return server.ready().catch(async (error) => {
    await server.stop();
    throw error;
  });
}

/** Runs a command of the built `keystead` to its end. `json` is its output parsed, if it was asked for that. */
export async function runCommand(args, env = {}, { input, ...options } = {}) {
  const command = await spawnServer(env, { command: [process.execPath, LAUNCHER, ...args], ...options });
  command.child.stdin.end(input);
  const status = await command.exited;
  const { stdout, stderr } = command;
  return { status, stdout, stderr, json: args.includes('--json') && stdout ? JSON.parse(stdout) : undefined };
}
