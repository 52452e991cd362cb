import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join, relative } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { errorCode, OperatorError } from '../errors.ts';
import { randomId } from '../random.ts';

const PREFIX = 'keystead.lock-';
// Long enough for a server that has just been told to stop.
const PATIENCE_MS = 2000;

/**
 * Holds a folder by listening on a socket in it. Unlike a file with a process id, a socket goes dead with its
 * process however that ends, and also tells the truth between containers.
 */
export async function lockFolder(folder: string): Promise<AsyncDisposable> {
  await using held = new AsyncDisposableStack();
  // A socket's path may be only about 100 bytes long, so the folder is named by a short way to it.
  const handle = held.use(await open(folder, 'r'));
  const shortPath = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : relative('.', folder) || '.';

  for (
    const deadline = performance.now() + PATIENCE_MS;
    performance.now() < deadline;
    await setTimeout(randomInt(20, 120))
  ) {
    if (held.use(await tryLock(shortPath))) return held.move();
  }
  throw new OperatorError(
    `Another Keystead is already running on ${folder}. Stop it, or give this one its own DATA_DIR.`,
  );
}

/**
 * Each contender listens under a name of its own before it looks for others, so of two at least one sees the other
 * and steps back. No name is used twice, so clearing a dead socket can never remove a live one.
 */
async function tryLock(folder: string): Promise<Server | undefined> {
  const own = PREFIX + randomId();
  const server = createServer((connection) => connection.destroy()).unref();
  await once(server.listen(join(folder, own)), 'listening');
  for (const name of await readdir(folder)) {
    if (!name.startsWith(PREFIX) || name === own) continue;
    if (await isAlive(join(folder, name))) {
      await once(server.close(), 'close');
      return undefined;
    }
    await rm(join(folder, name), { force: true });
  }
  return server;
}

async function isAlive(socket: string): Promise<boolean> {
  const probe = connect(socket);
  try {
    await once(probe, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOTSOCK', 'ENOENT'].includes(errorCode(error) ?? '');
  } finally {
    probe.destroy();
  }
}
