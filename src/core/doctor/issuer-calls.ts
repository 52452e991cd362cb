import type { X509Certificate } from 'node:crypto';
import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { TLSSocket } from 'node:tls';
import {
  DIAGNOSTICS_HEADER,
  DIAGNOSTICS_PATH,
  proofFor,
  question,
  type Sighting,
  sightingSchema,
} from '../../platform/diagnostics.ts';
import { errorMessage } from '../../platform/errors.ts';
import type { Issuer } from '../../platform/issuer.ts';
import { randomId } from '../../platform/random.ts';
import type { Vault } from '../../platform/vault.ts';

const TIMEOUT_MS = 5000;
const MAX_BODY_BYTES = 256 * 1024;
/** Sent as X-Forwarded-For, to see whether it is believed. It is reserved for documentation (RFC 5737). */
export const CLAIMED_ADDRESS = '192.0.2.1';

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  /** Undefined if the body is not JSON. */
  json: unknown;
  receivedAt: number;
  localPort: number | undefined;
  tls?: { certificate: X509Certificate | undefined; distrust: string | undefined };
}

export interface Diagnosis {
  reply: Reply | Error;
  /** Only from a server that has this database's data key. */
  sighting?: Sighting;
}

export function fetchDiscovery(issuer: Issuer): Promise<Reply | Error> {
  return get(issuer.url('/.well-known/openid-configuration'), {});
}

export async function fetchDiagnosis(issuer: Issuer, vault: Vault): Promise<Diagnosis> {
  const asked = question(vault, randomId());
  const headers = { [DIAGNOSTICS_HEADER]: asked, 'x-forwarded-for': CLAIMED_ADDRESS };
  const reply = await get(issuer.url(DIAGNOSTICS_PATH), headers);
  const sighting = reply instanceof Error ? undefined : sightingSchema.safeParse(reply.json).data;
  return sighting?.proof === proofFor(vault, asked) ? { reply, sighting } : { reply };
}

/** Follows no redirect. A bad certificate is recorded and not refused, so that the other checks can go on. */
async function get(url: string, headers: Record<string, string>): Promise<Reply | Error> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const options = {
    headers: { 'user-agent': 'Keystead doctor', ...headers },
    agent: false,
    rejectUnauthorized: false,
    signal,
  };
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (url.startsWith('https:') ? httpsRequest : httpRequest)(url, options, resolve)
        .on('error', reject)
        .on('close', () => reject(new Error('the connection closed without an answer')))
        .end();
    });
    const { socket, statusCode: status = 0 } = response;
    const seen = { status, headers: response.headers, receivedAt: Date.now(), localPort: socket.localPort };
    const tls = socket instanceof TLSSocket ? describeTls(socket) : undefined;
    return { ...seen, tls, json: await readJson(response) };
  } catch (error) {
    return new Error(signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} seconds` : errorMessage(error).trim());
  }
}

function describeTls(socket: TLSSocket): Reply['tls'] {
  const distrust = socket.authorized ? undefined : String(socket.authorizationError);
  return { certificate: socket.getPeerX509Certificate(), distrust };
}

async function readJson(response: IncomingMessage): Promise<unknown> {
  let body = Buffer.alloc(0);
  for await (const chunk of response) {
    body = Buffer.concat([body, chunk]);
    if (body.length > MAX_BODY_BYTES) return undefined;
  }
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}
