import type { FastifyInstance } from 'fastify';
import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { Services } from '../core/services.ts';
import { Refusal } from './refusal.ts';

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const PURPOSE = 'metrics token';

/** For Prometheus. No label holds anything that a caller wrote, so the number of series is bounded. */
export function addMetrics(server: FastifyInstance, { pool, passwords, vault }: Services, token: string): void {
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });

  const requests = new Histogram({
    name: 'keystead_request_duration_seconds',
    help: 'Requests that were answered, and how long each took',
    labelNames: ['method', 'route', 'status'],
    buckets: BUCKETS,
    registers,
  });
  server.addHook('onResponse', ({ method, routeOptions: { url } }, reply, done) => {
    const labels = { method: url ? method : 'any', route: url ?? 'unknown', status: reply.statusCode };
    requests.observe(labels, reply.elapsedTime / 1000);
    done();
  });

  function gauge(name: string, help: string, read: () => Record<string, number>): void {
    new Gauge({
      name,
      help,
      labelNames: ['state'],
      registers,
      collect() {
        for (const [state, value] of Object.entries(read())) this.set({ state }, value);
      },
    });
  }
  gauge('keystead_database_connections', 'Connections of the pool, and the queries that wait for one', () => ({
    busy: pool.totalCount - pool.idleCount,
    idle: pool.idleCount,
    waiting: pool.waitingCount,
  }));
  gauge('keystead_password_hashes', 'Passwords that are being hashed, or wait for their turn', () => passwords.load);

  const expected = vault.hash(PURPOSE, `Bearer ${token}`);
  server.get('/metrics', { config: { answers: 'json', neverShed: true } }, async ({ headers }, reply) => {
    if (vault.matches(PURPOSE, headers.authorization ?? '', expected))
      return reply.type(registry.contentType).send(await registry.metrics());
    reply.header('www-authenticate', 'Bearer');
    throw new Refusal(401, 'invalid_token', 'Send METRICS_TOKEN as a Bearer token.');
  });
}
