import { unescape as unescapeForm } from 'node:querystring';
import type { FastifyRequest } from 'fastify';
import { grantObstacle } from '../../core/directory/client-rules.ts';
import { type Client, isPublic } from '../../core/directory/client-schema.ts';
import { isClientSecret } from '../../core/directory/clients.ts';
import type { Services } from '../../core/services.ts';
import { textField } from '../input.ts';
import { grantNotAllowed } from '../oidc/dialect/errors.ts';
import { badRequest, Refusal } from '../refusal.ts';

export function requiredField({ body }: FastifyRequest, name: string): string {
  const value = textField(body, name);
  if (!value) throw badRequest(`missing required parameter '${name}'`);
  return value;
}

function credentialsOf({ headers, body }: FastifyRequest): { id?: string; secret?: string } {
  const basic = /^Basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (!basic) return { id: textField(body, 'client_id'), secret: textField(body, 'client_secret') };
  const [id = '', ...rest] = Buffer.from(basic, 'base64').toString().split(':');
  return { id: unescapeForm(id), secret: unescapeForm(rest.join(':')) };
}

/** As at the token endpoint: a client that has a secret must show it. */
export async function authenticateClient({ catalog, vault }: Services, request: FastifyRequest): Promise<Client> {
  const { id = '', secret = '' } = credentialsOf(request);
  const client = await catalog.client(id);
  if (client && (isPublic(client) || isClientSecret(vault, client, secret.replaceAll(' ', '+')))) return client;
  throw new Refusal(
    401,
    'invalid_client',
    'Client authentication failed. Send client_id, and client_secret if the client has one.',
  );
}

export function requireGrant(client: Client, grantType: string): void {
  if (grantObstacle(client, grantType))
    throw new Refusal(403, 'unauthorized_client', grantNotAllowed(client, grantType));
}
