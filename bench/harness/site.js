// The scratch folder and the one Postgres of a run.
import { mkdtempDisposable } from 'node:fs/promises';
import { cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { openClient } from '../../dist/platform/database/client.js';
import { EmbeddedCluster } from '../../dist/platform/embedded/cluster.js';
import { DataFolder } from '../../dist/platform/embedded/data-folder.js';

/** Whatever `work` adds to `cleanup` is stopped at the end, also after Ctrl-C, which does not reach Postgres. */
export async function withSite(work) {
  const cleanup = new AsyncDisposableStack();
  const interrupted = new Promise((_, reject) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => reject(new Error(`Got ${signal}`)));
  });
  interrupted.catch(() => {});
  try {
    await Promise.race([work(await openSite(cleanup)), interrupted]);
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  }
  await cleanup.disposeAsync();
  // After a failure, timers of the abandoned work may be left.
  process.exit();
}

async function openSite(cleanup) {
  const { path: folder } = cleanup.use(await mkdtempDisposable(join(tmpdir(), 'keystead-bench-')));
  const data = cleanup.use(await DataFolder.lock(join(folder, 'postgres')));
  const cluster = cleanup.use(await EmbeddedCluster.start(data, pino({ level: 'error' })));
  const admin = cleanup.use(await openClient(cluster.url));

  const settings = [];
  for (const name of ['server_version', 'fsync', 'synchronous_commit', 'shared_buffers']) {
    settings.push(`${name} ${(await admin.query(`SHOW ${name}`)).rows[0][name]}`);
  }
  const machine = `${cpus().length} × ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)} at the start`;
  console.log(`Node ${process.versions.node}, ${machine}. Postgres: ${settings.join(', ')}.`);

  async function createDatabase(name) {
    await admin.query(`CREATE DATABASE "${name}"`);
    return Object.assign(new URL(cluster.url), { pathname: `/${name}` }).href;
  }
  return { cleanup, folder, createDatabase };
}
