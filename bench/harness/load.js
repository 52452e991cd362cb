// The two ways of sending load: as fast as the answers come, and at a fixed rate.
import { availableParallelism } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { Caller } from './caller.js';
import { processorMs, residentMegabytes } from './processes.js';

/** One function for each connection, which runs the flow once. */
export function prepareLanes(server, flow, connections) {
  return Promise.all(
    Array.from({ length: connections }, async (_, number) => {
      const caller = new Caller(server, number);
      const prepared = await flow.prepare?.(caller, connections);
      caller.connection.close();
      return { run: () => flow.run(caller, prepared), close: () => caller.connection.close() };
    }),
  );
}

/** Keeps every lane busy while `goesOn()`, and waits for the last answers. Answers with the latencies in ms. */
export async function keepBusy(lanes, goesOn) {
  const latencies = [];
  let hasFailed = false;
  async function drive({ run, close }) {
    try {
      while (!hasFailed && goesOn()) {
        const began = performance.now();
        await run();
        latencies.push(performance.now() - began);
      }
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      // A socket that idled until its next round could be closed by the server just as it is written to.
      close();
    }
  }
  await Promise.all(lanes.map(drive));
  return latencies;
}

/** The clock runs until the last answer, so that slow flows are not credited with work in flight. */
export async function measure(server, lanes, seconds) {
  const [began, ownBefore, serverBefore] = [performance.now(), process.cpuUsage(), processorMs(server.pid)];
  const latencies = await keepBusy(lanes, () => performance.now() - began < seconds * 1000);
  const elapsedMs = performance.now() - began;
  const { user, system } = process.cpuUsage(ownBefore);
  return {
    rate: (latencies.length / elapsedMs) * 1000,
    latencies,
    serverMs: (processorMs(server.pid) - serverBefore) / latencies.length,
    megabytes: residentMegabytes(server.pid),
    generatorShare: (user + system) / 1000 / elapsedMs / availableParallelism(),
  };
}

/** Sends on schedule, opening another connection when all are busy, so that a stall cannot hide the requests behind it. */
export async function atFixedRate(server, flow, perSecond, seconds) {
  const [idle, latencies, answers, failures] = [[], [], [], []];
  async function send() {
    const caller = idle.shift() ?? new Caller(server);
    const sent = performance.now();
    await flow.run(caller);
    latencies.push(performance.now() - sent);
    idle.push(caller);
  }
  const began = performance.now();
  for (let turn = 0; turn < perSecond * seconds && failures.length === 0; turn++) {
    await setTimeout(Math.max(0, began + (turn * 1000) / perSecond - performance.now()));
    answers.push(send().catch((error) => failures.push(error)));
  }
  await Promise.all(answers);
  for (const { connection } of idle) connection.close();
  if (failures.length > 0) throw failures[0];
  return latencies;
}
