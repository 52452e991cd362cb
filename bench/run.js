// `npm run bench`: Keystead beside its peers. README.md says how each is set up.
import { measureFlood } from './harness/flood.js';
import { FLOWS } from './harness/flows.js';
import { pick, roundsCommand, someOf } from './harness/options.js';
import { residentMegabytes } from './harness/processes.js';
import { printRates, printTable, rateOf, targetRow } from './harness/report.js';
import { countRoundTrips } from './harness/round-trips.js';
import { runRounds } from './harness/rounds.js';
import { withSite } from './harness/site.js';
import { startBetterAuth } from './servers/better-auth.js';
import { startFloor } from './servers/floor.js';
import { startKeystead } from './servers/keystead.js';
import { startStock } from './servers/stock.js';

const SERVERS = { keystead: startKeystead, floor: startFloor, stock: startStock, 'better-auth': startBetterAuth };

/** The least that Keystead's rate should be, as a multiple of a peer's. */
const TARGETS = [
  ['rs256', 'floor', 0.85],
  ['rs256', 'stock', 2],
  ['es256', 'floor', 0.6],
  ['es256', 'stock', 4],
  ['refresh', 'stock', 1.5],
  ['introspection', 'stock', 2],
  ['machine-introspection', 'stock', 2],
  ['password', 'floor', 0.85],
];

const options = roundsCommand('npm run bench --', [...Object.keys(FLOWS), 'flood'], { seconds: 2.5, rounds: 3 })
  .option(...someOf('--servers', Object.keys(SERVERS)))
  .option('--no-round-trips', "do not count Keystead's database round trips")
  .parse()
  .opts();
const flows = pick(FLOWS, options.flows);

function rateTargets(cells) {
  return TARGETS.flatMap(([flow, peer, least]) => {
    const [ours, theirs] = ['keystead', peer].map((name) =>
      cells.find((cell) => cell.name === flow && cell.server.name === name),
    );
    return ours && theirs ? targetRow(`${ours.flow.title} ÷ ${peer}`, rateOf(ours) / rateOf(theirs), { least }) : [];
  });
}

await withSite(async (site) => {
  const servers = [];
  for (const name of options.servers) servers.push(await SERVERS[name](site, { profile: options.profile }));
  const megabytes = (field) => servers.map(({ pid }) => Math.round(residentMegabytes(pid, field)));
  const before = megabytes();

  const cells = await runRounds(flows, servers, options);
  printRates(cells, options);
  const [after, peak] = [megabytes(), megabytes('VmHWM')];
  printTable(
    'Resident memory in MB, without Postgres',
    servers.map(({ name }, at) => ({
      Server: name,
      'Before any load': before[at],
      'After the rounds': after[at],
      Peak: peak[at],
    })),
  );

  const targets = rateTargets(cells);
  const keystead = servers.find(({ name }) => name === 'keystead');
  if (keystead && options.flows.includes('flood')) targets.push(await measureFlood(keystead, options));
  if (keystead && options.roundTrips && cells.length > 0) await countRoundTrips(site, flows);
  printTable('Targets', targets);
  console.log(
    '\n`npm run bench:scale` and `npm run bench:start` measure the targets for size, idle memory and restart.',
  );
});
