import type { ChildProcess } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { OperatorError } from '../errors.ts';
import type { Logger } from '../logger.ts';
import { freePort } from '../ports.ts';
import type { DataFolder } from './data-folder.ts';
import { launchPostgres, stopPostgres } from './launch.ts';
import { clusterUrl, untilDisconnected } from './probe.ts';
import { removeProgramCopies } from './programs.ts';
import { findRunning, stopLeftover } from './running.ts';

const JOIN_PATIENCE_MS = 5000;

/**
 * A Postgres of our own, on loopback, shared by the processes that use its folder. The first of them starts it and
 * the last stops it, whichever those are. A server starts it again if it dies.
 */
export class EmbeddedCluster implements AsyncDisposable {
  readonly #leaving = new AbortController();
  #password = '';
  #port = 0;
  /** Only if this process started it. */
  #child: ChildProcess | undefined;
  #supervising: Promise<void> | undefined;

  private constructor(private readonly folder: DataFolder) {}

  static async start(folder: DataFolder, log: Logger): Promise<EmbeddedCluster> {
    const cluster = new EmbeddedCluster(folder);
    const deadline = performance.now() + JOIN_PATIENCE_MS;
    while (!(await folder.inTurn(() => cluster.#join()))) {
      if (performance.now() > deadline) {
        throw new OperatorError(
          `Another Keystead is using ${folder.path}, but its Postgres does not answer here. If that one runs in a container, run this in the same container; otherwise see postgres.log in that folder.`,
        );
      }
      await setTimeout(100);
    }
    if (folder.isServer) cluster.#supervising = cluster.#supervise(log);
    return cluster;
  }

  get url(): string {
    return clusterUrl(this.#port, this.#password);
  }

  /** Never starts a Postgres while others use the folder: theirs may be alive but out of sight, in another container. */
  async #join(): Promise<boolean> {
    const { folder } = this;
    this.#password = await folder.databasePassword();
    const isShared = await folder.isUsedByOthers();
    const port = isShared ? (await findRunning(folder.clusterPath, this.#password))?.port : await freePort();
    if (!port) return false;
    this.#port = port;
    await folder.enter();
    if (!isShared) this.#child = await launchPostgres(folder, this.#password, port);
    return true;
  }

  /** It watches a connection and not the process, which may be the child of a command that has ended. */
  async #supervise(log: Logger): Promise<void> {
    const { signal } = this.#leaving;
    while (!signal.aborted) {
      await untilDisconnected(this.url, signal);
      let pauseMs = 100;
      try {
        if (!signal.aborted) await this.folder.inTurn(() => this.#revive(log));
      } catch (err) {
        log.error({ err }, 'could not start the embedded Postgres again');
        pauseMs = 1000;
      }
      await setTimeout(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  async #revive(log: Logger): Promise<void> {
    if (await findRunning(this.folder.clusterPath, this.#password)) return;
    log.error('the embedded Postgres has died; starting it again');
    if (this.#child) await stopPostgres(this.#child);
    this.#child = await launchPostgres(this.folder, this.#password, this.#port);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { folder } = this;
    this.#leaving.abort();
    await this.#supervising;
    await folder.inTurn(async () => {
      // Within the turn, so that of two that leave together one knows that it is the last.
      await folder.leave();
      if (await folder.isUsedByOthers()) return this.#child?.unref();
      if (this.#child) await stopPostgres(this.#child);
      await stopLeftover(folder.clusterPath, this.#password);
      await removeProgramCopies(folder.clusterPath);
    });
  }
}
