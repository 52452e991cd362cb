import type { SavedClient } from '../core/directory/clients.ts';
import type { Provisioned } from '../core/transfer/provision.ts';
import { SAMPLE_API } from '../core/transfer/sample.ts';
import type { Issuer } from '../platform/issuer.ts';
import { printable } from './output.ts';

/** The credentials that a start or a file has made, for the terminal and not for the log. Empty if there are none. */
export function welcome(
  issuer: Issuer,
  { administrator, sample, clients, apis, webhooks }: Omit<Provisioned, 'notes'>,
): string {
  const blocks = clients
    .filter((client) => client.generatedId || client.generatedSecret)
    .map((client) => clientBlock(client));
  for (const { identifier, generatedSecret } of apis) {
    if (generatedSecret) blocks.push(block(`HS256 key of ${identifier}`, { Secret: generatedSecret }));
  }
  for (const { name, generatedSecret } of webhooks) {
    if (generatedSecret) blocks.push(block(`Webhook ${name}`, { Secret: generatedSecret }));
  }
  if (administrator) {
    const password = administrator.generatedPassword ?? '(as set in ADMIN_PASSWORD)';
    blocks.unshift(
      block('Administrator', { Console: issuer.url('/console'), Email: administrator.email, Password: password }),
    );
  }
  if (sample) {
    const { client_id, generatedSecret } = sample.machine;
    blocks.push(
      ...sample.apps.map((app) => clientBlock(app, app.callback)),
      'Get a token for the sample API:\n' +
        `  curl -s ${issuer.url('/oauth/token')} -d grant_type=client_credentials -d client_id=${client_id} -d client_secret=${generatedSecret} -d audience=${SAMPLE_API}`,
    );
  }
  return blocks.length > 0 ? `\nSave these now. They are shown only this once.\n\n${blocks.join('\n\n')}\n\n` : '';
}

function clientBlock({ name, client_id, generatedSecret }: SavedClient, callback?: string): string {
  return block(name, { 'Client ID': client_id, Secret: generatedSecret, Callback: callback });
}

function block(title: string, fields: Record<string, string | undefined>): string {
  const lines = Object.entries(fields).flatMap(([label, value]) =>
    value ? [`  ${`${label}:`.padEnd(11)}${value}`] : [],
  );
  return [printable(title), ...lines].join('\n');
}
