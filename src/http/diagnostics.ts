import { TLSSocket } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { plainAddress } from '../platform/addresses.ts';
import { DIAGNOSTICS_HEADER, DIAGNOSTICS_PATH, proofFor, type Sighting } from '../platform/diagnostics.ts';
import type { Vault } from '../platform/vault.ts';

/** Tells `keystead doctor` how its request arrived. For anyone else the route does not exist. */
export function addDiagnosticsRoute(server: FastifyInstance, vault: Vault): void {
  server.get(DIAGNOSTICS_PATH, async ({ headers, socket, ip, ips = [ip] }, reply) => {
    const proof = proofFor(vault, String(headers[DIAGNOSTICS_HEADER]));
    if (!proof) return reply.callNotFound();
    const forwarded = String(headers['x-forwarded-for'] ?? '').split(/[\s,]+/);
    return {
      proof,
      peer: plainAddress(socket.remoteAddress ?? ''),
      peer_port: socket.remotePort ?? 0,
      is_encrypted: socket instanceof TLSSocket,
      forwarded_for: forwarded.filter(Boolean).map(plainAddress),
      believed: ips.length - 1,
      client: plainAddress(ip),
    } satisfies Sighting;
  });
}
