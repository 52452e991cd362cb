import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { ROOT } from '../../support/server-process.ts';

/** Postgres and PgBouncer refuse to run as root. */
export const ACCOUNT = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};

/** Not in the run's scratch folder, which `ACCOUNT` cannot enter. The caller removes it. */
export function accountFolder() {
  const folder = mkdtempSync('/tmp/keystead-faults-');
  if (ACCOUNT.uid) chownSync(folder, ACCOUNT.uid, ACCOUNT.gid);
  return folder;
}

export function required(path, debianPackage) {
  if (!path) throw new Error(`The fault tests need Debian's package ${debianPackage}: see docs/deployment.md.`);
  return path;
}

/** A file of deploy/, with the test's own addresses and paths. */
export function shipped(file, replacements) {
  return replacements.reduce(
    (text, [from, to]) => {
      expect(text, `deploy/${file}`).toMatch(from);
      return text.replace(from, to);
    },
    readFileSync(join(ROOT, 'deploy', file), 'utf8'),
  );
}

/** A program that runs in the foreground. */
export class Daemon {
  output = '';

  constructor(program, args, options) {
    this.child = spawn(program, args, { env: { LC_ALL: 'C' }, ...options });
    this.exited = once(this.child, 'close').then(([code, signal]) => code ?? signal);
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.on('data', (chunk) => {
        this.output += chunk;
      });
    }
  }

  get isRunning() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  async ready(probe) {
    await vi.waitFor(() => this.isRunning && probe(), { timeout: 60_000, interval: 25 });
    expect(this.isRunning, this.output).toBe(true);
  }

  stop(signal) {
    this.child.kill(signal);
    return this.exited;
  }
}
