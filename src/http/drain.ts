import { EventEmitter, once } from 'node:events';
import type { FastifyInstance } from 'fastify';

export const DRAIN_MS = 10_000;

/** Makes `close()` wait for the requests in flight. Fastify turns new ones away with a 503 meanwhile. */
export function drainOnClose(server: FastifyInstance): void {
  const events = new EventEmitter();
  let inFlight = 0;
  server.addHook('onRequest', async (_request, reply) => {
    inFlight++;
    reply.raw.once('close', () => {
      if (--inFlight === 0) events.emit('idle');
    });
  });
  server.addHook('preClose', async () => {
    if (inFlight === 0) return;
    await once(events, 'idle', { signal: AbortSignal.timeout(DRAIN_MS) }).catch(() => {
      server.log.warn({ inFlight }, 'cutting off requests that did not finish in time');
    });
  });
}
