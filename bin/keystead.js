#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { handOver, nodeIsRecent } from './runtime.js';

const script = fileURLToPath(import.meta.url);
const args = process.argv.slice(2);
// glibc keeps a heap for each thread, and each heap keeps the 19 MiB of its last password hash. One heap saves
// about 60 MB, but the setting is read only when a process starts.
const needsOneHeap = process.platform === 'linux' && args[0] === 'start' && !process.env.MALLOC_ARENA_MAX;
if (needsOneHeap) process.env.MALLOC_ARENA_MAX = '1';

if (!nodeIsRecent) {
  // Nothing else may be imported here: argon2 crashes older versions of Node.
  console.error(`Keystead needs Node 24 and this is Node ${process.versions.node}; continuing on a pinned Node 24.`);
  handOver([script, ...args], ['inherit', 'inherit', 'inherit', 'ipc']);
} else if (needsOneHeap && !process.channel) {
  process.execve(process.execPath, [process.execPath, ...process.execArgv, script, ...args], process.env);
} else {
  // The channel closes when the launcher is killed outright. Without this the server would live on, unseen.
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
  process.channel?.unref();
  const { main } = await import('../dist/cli/main.js');
  await main(process.argv);
}
