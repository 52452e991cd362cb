import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join, relative } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { errorCode, OperatorError } from '../errors.ts';
import { randomId } from '../random.ts';

// A process makes a claim on a folder by listening on a socket in it. Unlike a file with a process id, a socket goes
// dead with its process however that ends, and also tells the truth between containers.
const PREFIXES = { server: 'keystead.lock-', command: 'keystead.command-', turn: 'keystead.turn-' };
type Kind = keyof typeof PREFIXES;

// Long enough for a server that has just been told to stop.
const SERVER_PATIENCE_MS = 2000;
// Long enough for another process to see Postgres through a recovery.
const TURN_PATIENCE_MS = 300_000;

export interface Claim extends AsyncDisposable {
  name: string;
}

/** Makes this process the folder's one server. */
export async function lockFolder(folder: string): Promise<Claim> {
  const held = await claimAlone(folder, 'server', SERVER_PATIENCE_MS);
  if (held) return held;
  throw new OperatorError(
    `Another Keystead is already running on ${folder}. Stop it, or give this one its own DATA_DIR.`,
  );
}

/** Waits until no other process is starting or stopping Postgres, or changing the key. */
export async function takeTurn(folder: string): Promise<Claim> {
  const held = await claimAlone(folder, 'turn', TURN_PATIENCE_MS);
  if (held) return held;
  throw new OperatorError(`Another Keystead has been opening or closing ${folder} for five minutes. End it and retry.`);
}

/** No name is used twice, so clearing a dead socket can never remove a live one. */
export async function claim(folder: string, kind: Kind): Promise<Claim> {
  await using held = new AsyncDisposableStack();
  const name = PREFIXES[kind] + randomId();
  const path = join(await shortPath(folder, held), name);
  const server = createServer((connection) => connection.destroy()).unref();
  // Writable by all, so that the folder's owner can tell when a command run by root has died.
  await once(server.listen({ path, writableAll: true }), 'listening');
  held.use(server);
  return Object.assign(held.move(), { name });
}

/** Whether a living process has a claim of this kind, apart from `own`. The claims of the dead are cleared. */
export async function isClaimed(folder: string, kind: Kind, own?: Claim): Promise<boolean> {
  await using held = new AsyncDisposableStack();
  const path = await shortPath(folder, held);
  for (const name of await readdir(path)) {
    if (!name.startsWith(PREFIXES[kind]) || name === own?.name) continue;
    if (await isAlive(join(path, name))) return true;
    await rm(join(path, name), { force: true });
  }
  return false;
}

/** Each contender makes its claim before it looks for others, so of two at least one sees the other and steps back. */
async function claimAlone(folder: string, kind: Kind, patienceMs: number): Promise<Claim | undefined> {
  const deadline = performance.now() + patienceMs;
  for (; performance.now() < deadline; await setTimeout(randomInt(20, 120))) {
    const own = await claim(folder, kind).catch(ignoreCleared);
    if (own && !(await isClaimed(folder, kind, own)) && (await readdir(folder)).includes(own.name)) return own;
    await own?.[Symbol.asyncDispose]();
  }
  return undefined;
}

/** A socket looks dead in the instant before it listens, so another contender may clear it. */
function ignoreCleared(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' || error.syscall === 'open') throw error;
}

/** A socket's path may be only about 100 bytes long, so the folder is named by a short way to it. */
async function shortPath(folder: string, held: AsyncDisposableStack): Promise<string> {
  const handle = held.use(await open(folder, 'r'));
  return process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : relative('.', folder) || '.';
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
