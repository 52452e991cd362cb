import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setDefaultCACertificates } from 'node:tls';
import { inject } from 'vitest';
import { scratchFile } from '../../support/database.ts';
import { findNginx } from '../../support/programs.ts';
import { Daemon, required, shipped } from './daemon.ts';

const PROGRAM = required(findNginx(), 'nginx');
const tls = inject('tls');
setDefaultCACertificates([readFileSync(tls.authority, 'utf8')]);

/** With the settings of deploy/compose/nginx.conf. */
export class Nginx {
  async start(port, replicaPorts) {
    const site = shipped('compose/nginx.conf', [
      [
        /server [\d.]+:4000(.*;\n)(\s*server [\d.]+:4000\1)+/,
        (_, flags) => replicaPorts.map((replica) => `server 127.0.0.1:${replica}${flags}`).join(''),
      ],
      ['listen 443', `listen 127.0.0.1:${port}`],
      ['/etc/keystead/tls/cert.pem', `"${tls.certificate}"`],
      ['/etc/keystead/tls/key.pem', `"${tls.key}"`],
      ['/dev/stdout', 'access.log'],
    ]);
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
    const file = scratchFile(
      `daemon off; master_process off; pid nginx.pid; events {} http { ${temporary.join(' ')}\n${site} }`,
      'nginx.conf',
    );
    this.folder = dirname(file);
    this.daemon = new Daemon(PROGRAM, ['-p', this.folder, '-c', file, '-e', 'stderr']);
    await this.daemon.ready(() => fetch(`https://localhost:${port}/healthz`));
  }

  /** The requests so far, each with the replica that answered it. */
  requests() {
    const lines = readFileSync(join(this.folder, 'access.log'), 'utf8').split('\n').filter(Boolean);
    return lines.map((line) => line.split(' ')).map((words) => ({ path: words[3], replica: words.at(-1) }));
  }

  async [Symbol.asyncDispose]() {
    await this.daemon?.stop('SIGTERM');
  }
}
