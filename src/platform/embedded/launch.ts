import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { OperatorError } from '../errors.ts';
import { type Account, accountFor, giveTo, pathFromInside } from './account.ts';
import type { DataFolder } from './data-folder.ts';
import { initialise } from './initialise.ts';
import { clusterUrl, queryOnce, STARTING_OR_STOPPING } from './probe.ts';
import { reachablePrograms, removeProgramCopies } from './programs.ts';
import { stopLeftover } from './running.ts';

const PARAMETERS = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'log_min_error_statement=panic',
  'log_error_verbosity=terse',
  'log_checkpoints=off',
];
const OLD_PROCESSES_PATIENCE_MS = 30_000;
const WRONG_PASSWORD = '28P01';

interface Launch {
  folder: DataFolder;
  programs: string;
  account: Account;
  port: number;
}

/** Starts Postgres on the folder, creating the cluster if there is none, and resolves once it answers. */
export async function launchPostgres(folder: DataFolder, password: string, port: number): Promise<ChildProcess> {
  const account = await accountFor(folder.clusterPath);
  await stopLeftover(folder.clusterPath, password);
  try {
    const programs = await reachablePrograms(account, folder.clusterPath);
    if (!existsSync(folder.clusterPath)) await initialise(folder, programs, account);
    await giveTo(account, folder.clusterPath);
    await chmod(folder.clusterPath, 0o700);
    return await run({ folder, programs, account, port }, clusterUrl(port, password));
  } catch (error) {
    await removeProgramCopies(folder.clusterPath);
    throw error;
  }
}

/** SIGINT is Postgres's fast shutdown: it ends connections, writes a checkpoint and exits. */
export async function stopPostgres(child: ChildProcess): Promise<void> {
  if (isRunning(child) && child.kill('SIGINT')) await once(child, 'exit');
}

async function run(launch: Launch, url: string): Promise<ChildProcess> {
  const logFile = join(launch.folder.path, 'postgres.log');
  for (const deadline = performance.now() + OLD_PROCESSES_PATIENCE_MS; ; await setTimeout(100)) {
    const child = await spawnPostgres(launch, logFile);
    if (await becomesReady(child, url, launch.folder)) return child;
    // The workers of a Postgres that was killed take a moment to notice and leave.
    const output = (await readFile(logFile, 'utf8')).trim();
    if (!output.includes('is still in use') || performance.now() > deadline) {
      throw new OperatorError(`The embedded Postgres did not start. It said, in ${logFile}:\n${output.slice(-1000)}`);
    }
  }
}

async function spawnPostgres({ folder, programs, account, port }: Launch, logFile: string): Promise<ChildProcess> {
  const parameters = [`port=${port}`, ...PARAMETERS].flatMap((parameter) => ['-c', parameter]);
  await using output = await open(logFile, 'w', 0o600);
  // Detached, so that Ctrl-C reaches only Keystead: a server needs the database while it drains, and so may others.
  const child = spawn(join(programs, 'postgres'), ['-D', pathFromInside(account, folder.clusterPath), ...parameters], {
    ...account,
    cwd: folder.clusterPath,
    env: { LC_ALL: 'C' },
    detached: true,
    stdio: ['ignore', output.fd, output.fd],
  });
  await once(child, 'spawn');
  return child;
}

/** Recovery after a crash takes as long as it takes, so this waits for as long as the process lives. */
async function becomesReady(child: ChildProcess, url: string, folder: DataFolder): Promise<boolean> {
  for (; isRunning(child); await setTimeout(20)) {
    try {
      await queryOnce(url, 'SELECT 1');
      return isRunning(child);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError) || error.code === STARTING_OR_STOPPING) continue;
      await stopPostgres(child);
      const mend = error.code === WRONG_PASSWORD ? ' Restore postgres.password from a backup.' : '';
      throw new OperatorError(`The embedded Postgres in ${folder.path} refuses Keystead: ${error.message}.${mend}`);
    }
  }
  return false;
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}
