import { randomBytes } from 'node:crypto';
import { Caller } from '../../support/caller.ts';
import { scratchFile } from '../../support/database.ts';
import { Manager } from '../../support/management.ts';
import { freePort } from '../../support/ports.ts';
import { spawnServer } from '../../support/server-process.ts';
import { client, tenant } from '../../support/tenant.ts';
import { Nginx } from './nginx.ts';

/** Its leeway outlasts any outage here, however slow the machine: a rotation whose answer is lost must be retried. */
export const APP = 'rotating';
const MANAGER_SCOPES = ['create:users', 'read:users', 'create:clients', 'delete:clients', 'create:client_grants'];

/** Three server processes behind nginx. As a `Caller` it talks to nginx. */
export class Site extends Caller {
  nginx = new Nginx();
  replicas = [];

  /** Starts the replicas at the same moment. */
  async start(DATABASE_URL) {
    const ports = new Set();
    while (ports.size < 4) ports.add(await freePort());
    const [port, ...replicaPorts] = ports;
    this.ports = replicaPorts;
    this.url = `https://localhost:${port}`;
    this.issuer = `${this.url}/`;

    const audience = `${this.issuer}api/v2/`;
    const file = tenant({
      clients: [
        client(APP, { refresh_token: { rotation_type: 'rotating', leeway: 120 } }),
        client('manager', { app_type: 'non_interactive' }),
      ],
      clientGrants: [{ client_id: 'manager', audience, scope: MANAGER_SCOPES }],
    });
    this.settings = {
      DATABASE_URL,
      ENCRYPTION_KEY: randomBytes(32).toString('hex'),
      ISSUER: this.issuer,
      HOST: '127.0.0.1',
      TRUST_PROXY: '127.0.0.1',
      CONFIG_FILE: scratchFile(file),
    };
    await Promise.all(this.ports.map((_, index) => this.startReplica(index)));
    await this.nginx.start(port, this.ports);
    this.manager = new Manager(this.url, (await this.machineToken({ audience }, 'manager')).body.access_token);
  }

  async startReplica(index) {
    const replica = await spawnServer({ ...this.settings, PORT: String(this.ports[index]) });
    replica.url = `http://127.0.0.1:${this.ports[index]}`;
    this.replicas[index] = replica;
    await replica.ready();
  }

  async [Symbol.asyncDispose]() {
    await this.nginx[Symbol.asyncDispose]();
    await Promise.all(this.replicas.map((replica) => replica.stop('SIGKILL')));
  }
}
