import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

/** If the server was started with profiler.js, leaves a CPU profile of just this work, as NAME.cpuprofile. */
export async function profiled({ pid, name: serverName, profileFolder }, name, work) {
  if (!profileFolder) return work();
  async function signalAndAwait(suffix) {
    const file = join(profileFolder, `${pid}.${suffix}`);
    process.kill(pid, 'SIGUSR2');
    // Signal 0 throws once the process is gone.
    while (!existsSync(file) && process.kill(pid, 0)) await setTimeout(20);
    return file;
  }
  await signalAndAwait('started');
  const result = await work();
  renameSync(await signalAndAwait('stopped'), join(profileFolder, `${serverName}-${name}.cpuprofile`));
  return result;
}
