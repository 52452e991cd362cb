import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { query, scratchFile } from '../../support/database.ts';
import { freePort } from '../../support/ports.ts';
import { findPostgres } from '../../support/programs.ts';
import { ACCOUNT, accountFolder, Daemon, required } from './daemon.ts';

const PROGRAMS = dirname(realpathSync(required(findPostgres(), 'postgresql')));
export const DATABASE_PASSWORD = randomBytes(16).toString('hex');
export const urlAt = (port, name = 'keystead') =>
  `postgresql://keystead:${DATABASE_PASSWORD}@127.0.0.1:${port}/${name}`;

/** A cluster of the system's Postgres, in a scratch folder. Disposing of it is safe at any stage. */
export class Postgres {
  #folder;

  get url() {
    return urlAt(this.port);
  }

  async startEmpty() {
    await using password = await open(scratchFile(DATABASE_PASSWORD, 'password'));
    await password.chmod(0o644);
    const flags = ['--username=keystead', '--auth=scram-sha-256', '--pwfile=/dev/fd/3', '--encoding=UTF8', '--no-sync'];
    await this.#run('initdb', flags, { stdio: ['ignore', 'pipe', 'pipe', password.fd] });
    await this.start();
    await query(urlAt(this.port, 'postgres'), 'CREATE DATABASE keystead');
  }

  /** The steps that docs/deployment.md gives. */
  async startAsStandbyOf(primary) {
    const source = `--dbname=${primary.url}?application_name=standby`;
    await this.#run('pg_basebackup', [source, '--write-recovery-conf', '--checkpoint=fast', '--no-sync']);
    await this.start();
    await query(primary.url, `ALTER SYSTEM SET synchronous_standby_names = 'standby'`);
    await query(primary.url, 'SELECT pg_reload_conf()');
    const synchronous = () => query(primary.url, `SELECT FROM pg_stat_replication WHERE sync_state = 'sync'`);
    await this.daemon.ready(async () => expect(await synchronous()).toHaveLength(1));
  }

  /** Resolves at the first query that it answers. */
  async start() {
    this.port ??= await freePort();
    const parameters = [
      `port=${this.port}`,
      'listen_addresses=127.0.0.1',
      'unix_socket_directories=',
      // Within the folder, so that a kill leaves nothing in /dev/shm.
      'dynamic_shared_memory_type=mmap',
    ];
    this.daemon = this.#spawn(
      'postgres',
      parameters.flatMap((parameter) => ['-c', parameter]),
    );
    await this.daemon.ready(() => query(urlAt(this.port, 'postgres'), 'SELECT 1'));
  }

  /** Nothing more reaches the standby, not even a socket's buffer. */
  async stallReplication() {
    const [{ pid }] = await query(this.url, 'SELECT pid FROM pg_stat_replication');
    expect(this.#workers()).toContain(pid);
    process.kill(pid, 'SIGSTOP');
  }

  async promote() {
    expect(await query(this.url, 'SELECT pg_promote()')).toEqual([{ pg_promote: true }]);
  }

  /** Every process of the cluster, so that none gets to say goodbye. */
  async kill() {
    // Stopped first, so that it neither starts a worker nor reaps one while they are listed.
    this.daemon.child.kill('SIGSTOP');
    await expect.poll(() => readFileSync(`/proc/${this.daemon.child.pid}/status`, 'utf8')).toContain('T (stopped)');
    for (const pid of this.#workers()) process.kill(pid, 'SIGKILL');
    await this.daemon.stop('SIGKILL');
  }

  async [Symbol.asyncDispose]() {
    if (this.daemon?.isRunning) await this.daemon.stop('SIGQUIT');
    else if (this.daemon?.child.signalCode === 'SIGKILL') this.#removeSharedMemory();
    if (this.#folder) await rm(this.#folder, { recursive: true });
  }

  /** A killed Postgres leaves a System V segment, whose id is on the seventh line of its pid file. */
  #removeSharedMemory() {
    const line = readFileSync(join(this.#folder, 'postmaster.pid'), 'utf8').split('\n')[6];
    spawnSync('ipcrm', ['-m', line.trim().split(/\s+/)[1]]);
  }

  #workers() {
    const { pid } = this.daemon.child;
    return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
  }

  #spawn(name, args, options) {
    this.#folder ??= accountFolder();
    return new Daemon(join(PROGRAMS, name), ['-D', this.#folder, ...args], {
      ...ACCOUNT,
      cwd: this.#folder,
      ...options,
    });
  }

  async #run(name, args, options) {
    const command = this.#spawn(name, args, options);
    expect(await command.exited, command.output).toBe(0);
  }
}
