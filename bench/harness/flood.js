// Does a flood of wrong passwords slow down the tokens of machines?
import { setTimeout } from 'node:timers/promises';
import { clientNumbered, randomBelow, USERS, userNumbered } from './fixture.js';
import { FLOWS } from './flows.js';
import { atFixedRate, keepBusy, prepareLanes } from './load.js';
import { profiled } from './profile.js';
import { figure, percentile, printTable, targetRow } from './report.js';

const TOKENS_PER_SECOND = 50;
/** Far more than there are hashing slots. The queue's depth is printed, to show that it never ran dry. */
const GUESSERS = 64;
const BUILD_UP_MS = 500;
const QUEUE_DEPTH = 'keystead_password_hashes{state="waiting"}';

async function duringFlood(server, work) {
  const statuses = [];
  const depths = [];
  // Half of the names have an account.
  const guess = (caller) => caller.wrongPassword(clientNumbered(0), userNumbered(randomBelow(2 * USERS)).email);
  const lanes = await prepareLanes(server, { run: async (caller) => statuses.push(await guess(caller)) }, GUESSERS);
  let isOver = false;
  async function timed() {
    try {
      await setTimeout(BUILD_UP_MS);
      // Only before and after, since a scrape is itself work for the server.
      depths.push((await server.metrics()).get(QUEUE_DEPTH));
      const latencies = await work();
      depths.push((await server.metrics()).get(QUEUE_DEPTH));
      return latencies;
    } finally {
      isOver = true;
    }
  }
  const began = performance.now();
  const [latencies] = await Promise.all([timed(), keepBusy(lanes, () => !isOver)]);
  return { latencies, statuses, depths, seconds: (performance.now() - began) / 1000 };
}

/** Prints its table, and answers with its row for the table of targets. */
export async function measureFlood(server, { rounds, seconds }) {
  const tokens = () => atFixedRate(server, FLOWS.rs256, TOKENS_PER_SECOND, 2 * seconds);
  const [quiet, flooded] = [[], []];
  await atFixedRate(server, FLOWS.rs256, 4 * TOKENS_PER_SECOND, seconds / 2);
  for (let round = 1; round <= rounds; round++) {
    console.error(`Flood ${round} of ${rounds}`);
    quiet.push({ latencies: await tokens() });
    flooded.push(await profiled(server, `flood-${round}`, () => duringFlood(server, tokens)));
  }

  const all = (results, name) => results.flatMap((result) => result[name]);
  const p99 = (results) => percentile(all(results, 'latencies'), 0.99);
  const row = (When, results) => ({
    When,
    Requests: all(results, 'latencies').length,
    'p50 ms': figure(percentile(all(results, 'latencies'), 0.5)),
    'p99 ms': figure(p99(results)),
    'p99 of each round': results.map((result) => figure(p99([result]))).join(', '),
  });
  printTable(`Client credentials, RS256, at ${TOKENS_PER_SECOND} a second`, [
    row('Quiet', quiet),
    row('In the flood', flooded),
  ]);
  const statuses = all(flooded, 'statuses');
  const hashed = statuses.filter((status) => status === 400).length;
  const rate = hashed / all(flooded, 'seconds').reduce((sum, each) => sum + each);
  console.log(
    `\n${GUESSERS} connections had ${figure(rate)} wrong passwords a second hashed, and ${statuses.length - hashed} turned away. At least ${Math.min(...all(flooded, 'depths'))} were waiting at each look at the queue.`,
  );
  return targetRow('Token p99 in the flood ÷ quiet', p99(flooded) / p99(quiet), { most: 3 });
}
