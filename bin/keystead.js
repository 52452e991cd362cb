#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { handOver, nodeIsRecent } from './runtime.js';

if (nodeIsRecent) {
  if (process.argv[2] === '--launched') {
    process.argv.splice(2, 1);
    // The channel closes when the launcher is killed outright. Without this the server would live on, unseen.
    process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
    process.channel?.unref();
  }
  const { main } = await import('../dist/cli/main.js');
  await main(process.argv);
} else {
  // Nothing else may be imported here: argon2 crashes older versions of Node.
  console.error(`Keystead needs Node 24 and this is Node ${process.versions.node}; continuing on a pinned Node 24.`);
  const script = fileURLToPath(import.meta.url);
  handOver([script, '--launched', ...process.argv.slice(2)], ['inherit', 'inherit', 'inherit', 'ipc']);
}
