import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { errorCode, OperatorError } from '../errors.ts';
import { randomId } from '../random.ts';
import { clusterUrl, queryOnce, STARTING_OR_STOPPING } from './probe.ts';

const PATIENCE_MS = 60_000;

const pidFile = (cluster: string): string => join(cluster, 'postmaster.pid');

/**
 * Finds the Postgres that serves this folder, whoever started it.
 * The pid file alone proves nothing, since its process id may have been reused and the folder may be a copy.
 */
export async function findRunning(
  cluster: string,
  password: string,
): Promise<{ pid: number; port: number } | undefined> {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await setTimeout(50)) {
    const [pid, , , port] = (await readFile(pidFile(cluster), 'utf8').catch(() => '')).split('\n').map(Number);
    if (!pid || !port) break;
    try {
      return (await servesFolder(clusterUrl(port, password), cluster)) ? { pid, port } : undefined;
    } catch (error) {
      if (errorCode(error) !== STARTING_OR_STOPPING) break;
    }
  }
  return undefined;
}

/** Clears what another process left behind: a Postgres that is still running, or only its pid file. */
export async function stopLeftover(cluster: string, password: string): Promise<void> {
  const running = await findRunning(cluster, password);
  if (running) {
    try {
      process.kill(running.pid, 'SIGINT');
    } catch (error) {
      if (errorCode(error) !== 'ESRCH')
        throw new OperatorError(`This user may not stop the Postgres of ${cluster}. Stop process ${running.pid}.`);
    }
    // Removing the file is the last thing that Postgres does.
    const deadline = performance.now() + PATIENCE_MS;
    while (existsSync(pidFile(cluster)) && performance.now() < deadline) await setTimeout(10);
  }
  // Safe even if something was missed: Postgres will not start while any process holds the old shared memory.
  await rm(pidFile(cluster), { force: true });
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
