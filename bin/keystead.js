#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { handOver, nodeIsRecent } from './runtime.js';

const command = [fileURLToPath(import.meta.url), ...process.argv.slice(2)];

const movesUsers = process.argv[2] === 'users' && ['import', 'export'].includes(process.argv[3]);

// Two savings of memory that can be asked for only as a process starts. glibc keeps a heap for each thread, each with
// the 19 MiB of its last password hash; and on a large machine V8 lets its young generation grow to match.
const needsTuning =
  process.platform === 'linux' && (process.argv[2] === 'start' || movesUsers) && !process.env.MALLOC_ARENA_MAX;
if (needsTuning) {
  process.env.MALLOC_ARENA_MAX = '1';
  // That one heap keeps the memory of the hashes that run at once. Asking the kernel for it anew doubles their cost.
  if (!movesUsers) {
    process.env.MALLOC_MMAP_THRESHOLD_ ??= String(32 * 1024 * 1024);
    process.env.MALLOC_TRIM_THRESHOLD_ ??= String(64 * 1024 * 1024);
  }
  command.unshift('--max-semi-space-size=8', '--expose-gc');
}
// V8 would let garbage pile up to four times what is in use.
if (process.argv[2] === 'start' || movesUsers) setFlagsFromString('--heap-growing-percent=50');

if (!nodeIsRecent) {
  // Nothing else may be imported here: argon2 crashes older versions of Node.
  console.error(`Keystead needs Node 24 and this is Node ${process.versions.node}; continuing on a pinned Node 24.`);
  handOver(command, ['inherit', 'inherit', 'inherit', 'ipc']);
} else if (needsTuning && !process.channel) {
  process.execve(process.execPath, [process.execPath, ...process.execArgv, ...command], process.env);
} else {
  // The channel closes when the launcher is killed outright. Without this the server would live on, unseen.
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
  process.channel?.unref();
  const { main } = await import('../dist/cli/main.js');
  await main(process.argv);
}
