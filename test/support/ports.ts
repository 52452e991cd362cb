import { once } from 'node:events';
import { createServer } from 'node:net';

const SPAN = 1500;
// Below the ports that the kernel hands out, and apart for each worker, so that nobody takes one before its server does.
const first = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * SPAN;
let turn = Math.floor(Math.random() * SPAN);

export async function freePort() {
  const port = first + (turn++ % SPAN);
  const probe = createServer().listen(port, '127.0.0.1');
  try {
    await once(probe, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await once(probe.close(), 'close');
  return port;
}
