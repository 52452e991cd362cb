// Loaded into Keystead by `--import`, which the launcher passes on when it re-executes Node. Each SIGUSR2 starts or
// stops a profile; --cpu-prof would mix the start and all the flows in one.
import { renameSync, writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { join } from 'node:path';

const file = (suffix) => join(process.env.BENCH_PROFILE_FOLDER, `${process.pid}.${suffix}`);
const session = new Session();
session.connect();
let isRunning = false;

process.on('SIGUSR2', async () => {
  isRunning = !isRunning;
  if (isRunning) {
    await session.post('Profiler.enable');
    await session.post('Profiler.start');
    writeFileSync(file('started'), '');
  } else {
    writeFileSync(file('started'), JSON.stringify((await session.post('Profiler.stop')).profile));
    renameSync(file('started'), file('stopped'));
  }
});
