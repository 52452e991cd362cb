// Stands between Keystead and Postgres, and notes the statement behind each round trip.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A client waits for an answer after a simple query (Q), and after the Sync (S) that ends an extended one. */
function statementReader(note) {
  let pending = Buffer.alloc(0);
  // The start-up message alone has no type byte.
  let typeBytes = 0;
  let statement;
  const prepared = new Map();
  return (data) => {
    pending = Buffer.concat([pending, data]);
    while (pending.length >= typeBytes + 4) {
      const end = typeBytes + pending.readInt32BE(typeBytes);
      if (pending.length < end) return;
      const type = pending.toString('latin1', 0, typeBytes);
      const [first, second] = pending.toString('utf8', typeBytes + 4, end).split('\0', 2);
      if (type === 'P') prepared.set(first, second);
      if (type === 'B') statement = prepared.get(second);
      if (type === 'S') note(statement);
      if (type === 'Q') note(first);
      pending = pending.subarray(end);
      typeBytes = 1;
    }
  };
}

export async function startCountingProxy({ cleanup }, databaseUrl) {
  const target = new URL(databaseUrl);
  let counts = new Map();
  const proxy = createServer({ noDelay: true }, (client) => {
    const postgres = connect({ host: target.hostname, port: target.port, noDelay: true });
    client.on(
      'data',
      statementReader((statement) => counts.set(statement, (counts.get(statement) ?? 0) + 1)),
    );
    client.on('error', () => postgres.destroy()).pipe(postgres);
    postgres.on('error', () => client.destroy()).pipe(client);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  cleanup.defer(() => void proxy.close());

  return {
    url: Object.assign(new URL(target), { port: proxy.address().port }).href,
    /** How often each statement was sent during `work`, and how long that took. */
    async count(work) {
      counts = new Map();
      const began = performance.now();
      await work();
      return { counts: new Map(counts), ms: performance.now() - began };
    },
  };
}
