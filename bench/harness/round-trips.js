// Counts Keystead's database round trips, in a process of its own so that the proxy slows nothing that is timed.
import { setTimeout } from 'node:timers/promises';
import { startKeystead } from '../servers/keystead.js';
import { startCountingProxy } from './counting-proxy.js';
import { keepBusy, prepareLanes } from './load.js';
import { printTable } from './report.js';

const IDLE_MS = 4000;
const REQUESTS = 20;
/** A statement that fewer of the requests send goes by the clock, as the cache's check and the log's batch do. */
const USUAL_SHARE = 0.75;

function summarise(statement) {
  const verb = /\b(INSERT|UPDATE|DELETE)\b(?: INTO| FROM)? (?:"public"\.)?"?(\w+)/.exec(
    statement.replace('FOR UPDATE', ''),
  );
  if (verb) return `${verb[1].toLowerCase()} ${verb[2]}`;
  // Without its subqueries, so that the table is the main one.
  let outer = statement;
  while (/\([^()]*\)/.test(outer)) outer = outer.replace(/\([^()]*\)/g, '');
  const from = /\bFROM\s+(?:"public"\.)?"?(\w+)/;
  const table = (from.exec(outer) ?? from.exec(statement))?.[1];
  return table ? `select ${table}` : statement.trim().split(/\s/)[0].toLowerCase();
}

export async function countRoundTrips(site, flows) {
  console.error('Counting round trips');
  const proxy = await startCountingProxy(site, await site.createDatabase('counted'));
  const server = await startKeystead(site, { databaseUrl: proxy.url });
  const idle = await proxy.count(() => setTimeout(IDLE_MS));

  const rows = [];
  for (const flow of Object.values(flows)) {
    // One at a time, or Prisma would merge the lookups of different requests.
    const lanes = await prepareLanes(server, flow, 1);
    await lanes[0].run();
    let left = REQUESTS;
    const { counts, ms } = await proxy.count(() => keepBusy(lanes, () => left-- > 0));
    const each = Array.from(counts, ([statement, times]) => {
      const chores = ((idle.counts.get(statement) ?? 0) * ms) / idle.ms;
      return { name: summarise(statement), share: Math.max(0, times - chores) / REQUESTS };
    });
    const usual = each.flatMap(({ name, share }) => Array(Math.floor(share + 1 - USUAL_SHARE)).fill(name));
    const named = Array.from(Map.groupBy(usual, String), ([name, { length }]) =>
      length > 1 ? `${name} × ${length}` : name,
    );
    rows.push({
      Flow: flow.title,
      'Round trips': usual.length,
      'With the occasional ones': each.reduce((sum, { share }) => sum + share, 0).toFixed(2),
      Statements: named.join(', '),
    });
  }
  await server.stop();
  printTable("Keystead's database round trips for one warm request", rows);
  const chores = (idle.counts.values().reduce((sum, times) => sum + times, 0) / idle.ms) * 1000;
  console.log(`\nThe background chores make ${chores.toFixed(1)} a second, which are taken out.`);
}
