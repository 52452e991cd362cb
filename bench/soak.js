// `npm run bench:soak`: mixed traffic for ten minutes. Fails if memory grows or the sweeper falls behind.
import { setTimeout } from 'node:timers/promises';
import { Command } from 'commander';
import { Caller } from './harness/caller.js';
import { clientNumbered, userNumbered } from './harness/fixture.js';
import { keepBusy, prepareLanes } from './harness/load.js';
import { count } from './harness/options.js';
import { figure, median, printTable } from './harness/report.js';
import { withSite } from './harness/site.js';
import { startKeystead } from './servers/keystead.js';
import { judgeMemory, sampleMemory } from './soak/memory.js';
import { countRows, SWEEP_GRACE_SECONDS, seedOldRows, TABLES } from './soak/tables.js';
import { visit } from './soak/traffic.js';

const SAMPLES_A_MINUTE = 60;
const LIFETIMES = { tokenLifetime: 30, refreshLifetimes: { token_lifetime: 60, idle_token_lifetime: 30 } };

const { minutes, connections } = new Command('npm run bench:soak --')
  .option('--minutes <n>', 'the first three tenths are the warm-up', count, 10)
  .option('--connections <n>', 'each has one request in flight', count, 8)
  .parse()
  .opts();

const printRow = (cells) => console.log(`| ${cells.join(' | ')} |`);

/** Prints a row each minute, and answers with all that it saw. */
async function watch(server, visitsSoFar) {
  const heads = ['Minute', 'Visits', 'Resident MB', 'Heap MB', 'Lowest heap MB', ...TABLES.map(({ name }) => name)];
  console.log('\n### Each minute: median memory, and rows (of which past their expiry)\n');
  printRow(heads);
  printRow(heads.map(() => '---'));

  const [samples, censuses, began] = [[], [], performance.now()];
  for (let minute = 1; minute <= minutes; minute++) {
    const visitsBefore = visitsSoFar();
    while (samples.length < minute * SAMPLES_A_MINUTE) {
      await setTimeout(Math.max(0, began + ((samples.length + 1) * 60_000) / SAMPLES_A_MINUTE - performance.now()));
      samples.push(await sampleMemory(server));
    }
    const census = await countRows(server.db);
    censuses.push(census);
    const lately = (of) => samples.slice(-SAMPLES_A_MINUTE).map((sample) => sample[of]);
    const memory = [median(lately('resident')), median(lately('heap')), Math.min(...lately('heap'))].map(figure);
    const rows = TABLES.map(({ name }) => `${figure(census[name].rows)} (${figure(census[name].expired)})`);
    printRow([minute, figure(visitsSoFar() - visitsBefore), ...memory, ...rows]);
  }
  return { samples, censuses };
}

function judgeSweeper(censuses) {
  return TABLES.map(({ name, outlives }) => {
    const overdue = Math.max(...censuses.map((census) => census[name].overdue));
    const { deleted } = censuses.at(-1)[name];
    const verdict = overdue > 0 ? '**behind**' : deleted > 0 ? 'swept' : '**not shown**';
    const row = {
      Table: name,
      'Rows deleted': figure(deleted),
      [`Most that were ${SWEEP_GRACE_SECONDS} s past expiry`]: figure(overdue),
      'Bounded only by a long lifetime, so old rows were seeded': outlives ?? '',
      Verdict: verdict,
    };
    return { isSwept: verdict === 'swept', row };
  });
}

await withSite(async (site) => {
  const server = await startKeystead(site, LIFETIMES);
  // These leave the rows that the old ones are copied from.
  const caller = new Caller(server);
  await caller.login(clientNumbered(0), userNumbered(0));
  await caller.wrongPassword(clientNumbered(0), userNumbered(0).email);
  await seedOldRows(server.db, minutes);

  let visits = 0;
  let isOver = false;
  const lanes = await prepareLanes(server, { run: (each) => visit(each).then(() => visits++) }, connections);
  const watching = watch(server, () => visits).finally(() => {
    isOver = true;
  });
  const [{ samples, censuses }] = await Promise.all([watching, keepBusy(lanes, () => !isOver)]);

  const [memory, tables] = [judgeMemory(samples), judgeSweeper(censuses)];
  printTable(
    'Memory after the warm-up',
    memory.map(({ row }) => row),
  );
  printTable(
    'The sweeper',
    tables.map(({ row }) => row),
  );
  const faults = [
    !memory.every(({ isFlat }) => isFlat) && 'memory was not shown to be flat',
    !tables.every(({ isSwept }) => isSwept) &&
      'a table was not swept in time (a sweep shows only in 2 minutes or more)',
  ].filter(Boolean);
  console.log(faults.length > 0 ? `\nFailed: ${faults.join('; ')}.` : '\nPassed.');
  if (faults.length > 0) process.exitCode = 1;
});
