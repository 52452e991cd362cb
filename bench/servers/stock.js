import { join } from 'node:path';
import { startServer } from '../harness/processes.js';
import { installPeers, PEERS } from './install-peers.js';

const DIALECT = {
  name: 'stock',
  issuerPath: '',
  paths: { authorize: '/auth', token: '/token', introspect: '/token/introspection', userinfo: '/me', jwks: '/jwks' },
  apiParameter: 'resource',
  // Its introspection and userinfo refuse a JWT.
  readsOnlyOpaqueTokens: true,
  machineSubject: ({ id }) => id,
  submitLogin: (browser, page, username, password) => browser.submit(page, { username, password }),
};

export async function startStock(site) {
  installPeers();
  const DATABASE_URL = await site.createDatabase('stock');
  return startServer(site, DIALECT, [join(PEERS, 'stock', 'server.js')], { DATABASE_URL });
}
