import { connectionClientsPage } from './clients.ts';
import { connectionsPage, newConnectionPage } from './list.ts';
import { connectionPage } from './settings.ts';
import { tryConnectionPage } from './try.ts';

export const CONNECTION_PAGES = [
  connectionsPage,
  newConnectionPage,
  connectionPage,
  connectionClientsPage,
  tryConnectionPage,
];
