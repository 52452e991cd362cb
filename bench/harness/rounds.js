import { measure, prepareLanes } from './load.js';
import { profiled } from './profile.js';

// V8 is still compiling for the first few thousand requests, on the same cores.
const WARM_UP_SHARE = 2;

/**
 * Warms up each flow on each server that has it, then measures them all once in each round, so that a slow minute of
 * the machine falls on every server alike. Answers with a cell for each flow and server.
 */
export async function runRounds(flows, servers, { seconds, rounds, connections }) {
  const rows = [];
  for (const [name, flow] of Object.entries(flows)) {
    console.error(`Warming up: ${flow.title}`);
    const row = [];
    for (const server of servers.filter(({ lacks }) => !lacks?.includes(name))) {
      const lanes = await prepareLanes(server, flow, connections);
      await measure(server, lanes, seconds * WARM_UP_SHARE);
      row.push({ name, flow, server, lanes, rounds: [] });
    }
    rows.push(row);
  }

  for (let round = 0; round < rounds; round++) {
    console.error(`Round ${round + 1} of ${rounds}`);
    for (const row of rows) {
      // Another server goes first each time.
      for (let turn = 0; turn < row.length; turn++) {
        const { name, server, lanes, rounds: results } = row[(turn + round) % row.length];
        results.push(await profiled(server, `${name}-${round + 1}`, () => measure(server, lanes, seconds)));
      }
    }
  }
  return rows.flat();
}
