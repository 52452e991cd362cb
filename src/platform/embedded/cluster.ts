import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { OperatorError } from '../errors.ts';
import type { Logger } from '../logger.ts';
import { freePort } from '../ports.ts';
import { type Account, accountFor, giveTo, pathFromInside } from './account.ts';
import type { DataFolder } from './data-folder.ts';
import { initialise } from './initialise.ts';
import { stopLeftover } from './leftover.ts';
import { clusterUrl, queryOnce, STARTING_OR_STOPPING } from './probe.ts';
import { reachablePrograms } from './programs.ts';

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
  password: string;
  port: number;
}

/** A Postgres of our own, on loopback, that is started again if it dies. */
export class EmbeddedCluster implements AsyncDisposable {
  readonly url: string;
  #process: ChildProcess | undefined;
  #restarting: Promise<void> | undefined;
  #stopping = false;

  private constructor(
    private readonly launch: Launch,
    private readonly log: Logger,
    private readonly cleanup: AsyncDisposableStack,
  ) {
    this.url = clusterUrl(launch.port, launch.password);
  }

  static async start(folder: DataFolder, log: Logger): Promise<EmbeddedCluster> {
    const cleanup = new AsyncDisposableStack();
    try {
      const password = await folder.databasePassword();
      const account = await accountFor(folder.clusterPath);
      await stopLeftover(folder.clusterPath, password);
      const programs = await reachablePrograms(account, folder.clusterPath, cleanup);
      if (!existsSync(folder.clusterPath)) await initialise(folder, programs, account);
      await giveTo(account, folder.clusterPath);
      await chmod(folder.clusterPath, 0o700);

      const cluster = new EmbeddedCluster(
        { folder, programs, account, password, port: await freePort() },
        log,
        cleanup,
      );
      await cluster.#run();
      return cluster;
    } catch (error) {
      await cleanup.disposeAsync();
      throw error;
    }
  }

  async #run(): Promise<void> {
    const logFile = join(this.launch.folder.path, 'postgres.log');
    for (const deadline = performance.now() + OLD_PROCESSES_PATIENCE_MS; !this.#stopping; await setTimeout(100)) {
      const child = await this.#spawn(logFile);
      if (await this.#becomesReady(child)) {
        child.once('exit', () => {
          this.#restarting = this.#restart();
        });
        return;
      }
      // The workers of a Postgres that was killed take a moment to notice and leave.
      const output = (await readFile(logFile, 'utf8')).trim();
      if (!output.includes('is still in use') || performance.now() > deadline) {
        throw new OperatorError(`The embedded Postgres did not start. It said, in ${logFile}:\n${output.slice(-1000)}`);
      }
    }
  }

  async #spawn(logFile: string): Promise<ChildProcess> {
    const { folder, programs, account, port } = this.launch;
    const parameters = [`port=${port}`, ...PARAMETERS].flatMap((parameter) => ['-c', parameter]);
    const output = await open(logFile, 'w', 0o600);
    try {
      // Detached, so that Ctrl-C reaches only the server, which needs the database while it drains.
      this.#process = spawn(
        join(programs, 'postgres'),
        ['-D', pathFromInside(account, folder.clusterPath), ...parameters],
        {
          ...account,
          cwd: folder.clusterPath,
          env: { LC_ALL: 'C' },
          detached: true,
          stdio: ['ignore', output.fd, output.fd],
        },
      );
      await once(this.#process, 'spawn');
      return this.#process;
    } finally {
      await output.close();
    }
  }

  /** Recovery after a crash takes as long as it takes, so this waits for as long as the process lives. */
  async #becomesReady(child: ChildProcess): Promise<boolean> {
    for (; isRunning(child); await setTimeout(20)) {
      try {
        await queryOnce(this.url, 'SELECT 1');
        return isRunning(child);
      } catch (error) {
        if (!(error instanceof pg.DatabaseError) || error.code === STARTING_OR_STOPPING) continue;
        await stop(child);
        const mend = error.code === WRONG_PASSWORD ? ' Restore postgres.password from a backup.' : '';
        throw new OperatorError(
          `The embedded Postgres in ${this.launch.folder.path} refuses Keystead: ${error.message}.${mend}`,
        );
      }
    }
    return false;
  }

  async #restart(): Promise<void> {
    if (!this.#stopping) this.log.error('the embedded Postgres has died; starting it again');
    while (!this.#stopping) {
      try {
        await stopLeftover(this.launch.folder.clusterPath, this.launch.password);
        return await this.#run();
      } catch (err) {
        this.log.error({ err }, 'could not start the embedded Postgres again');
        await setTimeout(1000);
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopping = true;
    await this.#restarting;
    if (this.#process) await stop(this.#process);
    await this.cleanup.disposeAsync();
  }
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}

/** SIGINT is Postgres's fast shutdown: it ends connections, writes a checkpoint and exits. */
async function stop(child: ChildProcess): Promise<void> {
  if (isRunning(child) && child.kill('SIGINT')) await once(child, 'exit');
}
