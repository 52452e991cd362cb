import type { FastifyInstance } from 'fastify';
import type { Database } from '../platform/database/connect.ts';

/** Only readiness depends on the database: restarting a server does not mend an outage. */
export function addHealthRoutes(server: FastifyInstance, db: Database): void {
  const config = { neverShed: true } as const;
  server.get('/healthz', { config }, async () => ({ status: 'ok' }));
  server.get('/readyz', { config }, async (_request, reply) => {
    const notReady = (status: string): unknown => reply.code(503).header('retry-after', '2').send({ status });
    if (!server.server.listening) return notReady('stopping');
    try {
      await db.$queryRaw`SELECT 1`;
      return { status: 'ok' };
    } catch {
      return notReady('the database does not answer');
    }
  });
}
