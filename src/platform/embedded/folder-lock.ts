import { once } from 'node:events';
import { open, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join, relative } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { errorCode, OperatorError } from '../errors.ts';

// Long enough for a server that has just been told to stop.
const PATIENCE_MS = 2000;

/**
 * Holds a folder by listening on a socket in it. Unlike a file with a process id, a socket goes dead with its
 * process however that ends, and also tells the truth between containers.
 */
export async function lockFolder(folder: string): Promise<AsyncDisposable> {
  const held = new AsyncDisposableStack();
  try {
    // A socket's path may be only about 100 bytes long, so the folder is named by a short way to it.
    const handle = held.use(await open(folder, 'r'));
    const shortPath = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : relative('.', folder);
    held.use(await acquire(join(shortPath, 'keystead.lock'), folder));
    return held;
  } catch (error) {
    await held.disposeAsync();
    throw error;
  }
}

async function acquire(socket: string, folder: string): Promise<Server> {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; ) {
    const server = createServer((connection) => connection.destroy());
    try {
      await once(server.listen(socket), 'listening');
      return server;
    } catch (error) {
      if (errorCode(error) !== 'EADDRINUSE') throw error;
    }
    if (await isAbandoned(socket)) await rm(socket, { force: true });
    else await setTimeout(100);
  }
  throw new OperatorError(
    `Another Keystead is already running on ${folder}. Stop it, or give this one its own DATA_DIR.`,
  );
}

async function isAbandoned(socket: string): Promise<boolean> {
  const probe = connect(socket);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return ['ECONNREFUSED', 'ENOTSOCK'].includes(errorCode(error) ?? '');
  } finally {
    probe.destroy();
  }
}
