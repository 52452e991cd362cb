import { join } from 'node:path';
import { startServer } from '../harness/processes.js';
import { KEYSTEAD_DIALECT } from './keystead.js';

const DIALECT = {
  ...KEYSTEAD_DIALECT,
  name: 'floor',
  lacks: ['login'],
  onlyHashes: true,
  // It stores nothing, so a refresh token just starts with its user's number.
  signIn: (caller, client, user) => caller.refresh({ client, user, refresh_token: `${user.number}.first` }),
};

export const startFloor = (site) => startServer(site, DIALECT, [join(import.meta.dirname, '..', 'peers', 'floor.js')]);
