import { putApi } from '../directory/apis.ts';
import type { Change } from '../directory/change.ts';
import { putClientGrant } from '../directory/client-grants.ts';
import { putClient, type SavedClient } from '../directory/clients.ts';
import { putRole } from '../directory/roles.ts';

export const SAMPLE_API = 'https://api.example.com';
export const SAMPLE_ROLE = 'Sample reader';
export const SAMPLE_CLIENTS = { machine: 'Sample machine', web: 'Sample web app', spa: 'Sample single-page app' };

export interface Sample {
  machine: SavedClient;
  apps: (SavedClient & { callback: string })[];
}

/** Something to try on a first start at one's own desk. Ids and secrets are random, so no two installs share any. */
export async function createSample(change: Change): Promise<Sample> {
  await putApi(change, {
    identifier: SAMPLE_API,
    name: 'Sample API',
    allow_offline_access: true,
    enforce_policies: true,
    token_dialect: 'access_token_authz',
    scopes: [
      { value: 'read:messages', description: 'Read your messages' },
      { value: 'write:messages', description: 'Send messages as you' },
    ],
  });
  await putRole(change, {
    name: SAMPLE_ROLE,
    permissions: [{ resource_server_identifier: SAMPLE_API, permission_name: 'read:messages' }],
  });

  const machine = await putClient(change, { name: SAMPLE_CLIENTS.machine, app_type: 'non_interactive' });
  await putClientGrant(change, { client_id: machine.client_id, audience: SAMPLE_API, scope: ['read:messages'] });

  const apps: Sample['apps'] = [];
  for (const [name, app_type, callback] of [
    [SAMPLE_CLIENTS.web, 'regular_web', 'http://localhost:3000/callback'],
    [SAMPLE_CLIENTS.spa, 'spa', 'http://localhost:5173'],
  ] as const) {
    const home = [new URL(callback).origin];
    const settings = { name, app_type, callbacks: [callback], allowed_logout_urls: home, web_origins: home };
    apps.push({ ...(await putClient(change, settings)), callback });
  }
  return { machine, apps };
}
