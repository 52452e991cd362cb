import { connect } from 'node:net';
import { afterAll, test } from 'vitest';
import { newDatabase } from '../support/database.ts';
import { startServer } from '../support/server-process.ts';

const server = await startServer(await newDatabase());
afterAll(() => server.stop());

const HEAD = 'POST /oauth/token HTTP/1.1\r\nHost: localhost\r\n';
const FORM = 'Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 1000\r\n\r\n';
/** The server looks once a second, and the machine may be busy. */
const SLACK = 6;

test.concurrent.for([
  ['a connection that sends nothing', 10, '', ''],
  ['a request whose headers never end', 10, `${HEAD}X-Slow: `, 'a'],
  ['a request whose body never ends', 30, HEAD + FORM, 'a'],
])('%s is cut off after %i seconds', async ([, limit, start, drop], { expect }) => {
  const startedAt = performance.now();
  const signal = AbortSignal.timeout((limit + SLACK) * 1000);
  const socket = connect({ port: new URL(server.url).port, host: 'localhost', signal });
  socket.on('error', () => {}).resume();
  socket.write(start);
  const drip = setInterval(() => socket.write(drop), 500);
  await new Promise((resolve) => socket.once('close', resolve));
  clearInterval(drip);

  expect(signal.aborted, 'the test had to close it').toBe(false);
  expect((performance.now() - startedAt) / 1000).toBeGreaterThan(limit - 1);
  expect((await server.get('/readyz')).status).toBe(200);
});
