import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { errorCode } from '../errors.ts';
import { randomId } from '../random.ts';
import { clusterUrl, queryOnce, STARTING_OR_STOPPING } from './probe.ts';

const PATIENCE_MS = 60_000;

/**
 * Clears what a killed server left behind: a Postgres that is still running, or only its pid file.
 * The file alone proves nothing, since its process id may have been reused and the folder may be a copy.
 */
export async function stopLeftover(cluster: string, password: string): Promise<void> {
  const pidFile = join(cluster, 'postmaster.pid');
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await setTimeout(50)) {
    const [pid, , , port] = (await readFile(pidFile, 'utf8').catch(() => '')).split('\n').map(Number);
    if (!pid || !port) break;
    try {
      if (!(await servesFolder(clusterUrl(port, password), cluster))) break;
      process.kill(pid, 'SIGINT');
    } catch (error) {
      if (errorCode(error) !== STARTING_OR_STOPPING) break;
    }
  }
  // Safe even if something was missed: Postgres will not start while any process holds the old shared memory.
  await rm(pidFile, { force: true });
}

async function servesFolder(url: string, cluster: string): Promise<boolean> {
  const name = `probe-${randomId()}`;
  const path = join(cluster, name);
  try {
    await writeFile(path, '');
    return (await queryOnce(url, `SELECT 1 FROM pg_ls_dir('.') AS name WHERE name = $1`, [name])) === 1;
  } finally {
    await rm(path, { force: true });
  }
}
