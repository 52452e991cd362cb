import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../../support/database.ts';
import { freePort } from '../../support/ports.ts';
import { findPgBouncer } from '../../support/programs.ts';
import { ACCOUNT, accountFolder, Daemon, required, shipped } from './daemon.ts';
import { DATABASE_PASSWORD, urlAt } from './postgres.ts';

const PROGRAM = required(findPgBouncer(), 'pgbouncer');

/** With the settings of deploy/pgbouncer.ini. */
export class PgBouncer {
  #folder;

  get url() {
    return urlAt(this.port);
  }

  async start(postgres) {
    this.#folder = accountFolder();
    this.port = await freePort();
    writeFileSync(join(this.#folder, 'userlist.txt'), `"keystead" "${DATABASE_PASSWORD}"\n`);
    this.#configure(postgres);
    this.daemon = new Daemon(PROGRAM, ['pgbouncer.ini'], { ...ACCOUNT, cwd: this.#folder });
    await this.daemon.ready(() => query(this.url, 'SELECT 1'));
  }

  pointAt(postgres) {
    this.#configure(postgres);
    this.daemon.child.kill('SIGHUP');
  }

  async [Symbol.asyncDispose]() {
    await this.daemon?.stop('SIGKILL');
    if (this.#folder) rmSync(this.#folder, { recursive: true });
  }

  #configure(postgres) {
    const settings = shipped('pgbouncer.ini', [
      ['host=primary.internal port=5432', `host=127.0.0.1 port=${postgres.port}`],
      ['listen_port = 6432', `listen_port = ${this.port}`],
      ['/etc/pgbouncer/userlist.txt', 'userlist.txt'],
      // Fewer than the replicas open, so that their transactions have to share.
      ['default_pool_size = 20', 'default_pool_size = 4'],
    ]);
    writeFileSync(join(this.#folder, 'pgbouncer.ini'), settings);
  }
}
