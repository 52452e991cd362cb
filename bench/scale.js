// `npm run bench:scale`: Keystead on a large database against Keystead on a tenth of it, in interleaved rounds.
import { Caller } from './harness/caller.js';
import { clientNumbered, randomBelow, userNumbered } from './harness/fixture.js';
import { FLOWS } from './harness/flows.js';
import { keepBusy, prepareLanes } from './harness/load.js';
import { count, pick, roundsCommand } from './harness/options.js';
import { figure, printRates, printTable, rateOf, targetRow } from './harness/report.js';
import { runRounds } from './harness/rounds.js';
import { openSeeder, refreshTokenNumbered, seedClients, seedRefreshTokens, seedUsers } from './harness/seed.js';
import { withSite } from './harness/site.js';
import { startKeystead } from './servers/keystead.js';

/** Access tokens that each connection fetches for introspection and userinfo, beside those from the refresh flow. */
const FIRST_TOKENS = 30;

const anyClient = ({ server }) => clientNumbered(randomBelow(server.clients));
const anyUser = ({ server }) => userNumbered(randomBelow(server.users));
const anyLogin = ({ server: { logins } }) => logins[randomBelow(logins.length)];

/** Each connection keeps to its own share of the users, since two that spent one token would look like a theft. */
async function refreshAny(caller, connections) {
  const { users, clients, refreshTokens, logins } = caller.server;
  const n = caller.number + connections * randomBelow(Math.floor(users / connections));
  const refresh_token = refreshTokens.get(n) ?? refreshTokenNumbered(n);
  const login = await caller.refresh({ client: clientNumbered(n % clients), user: userNumbered(n), refresh_token });
  refreshTokens.set(n, login.refresh_token);
  logins.push(login);
}

async function gatherTokens(caller, connections) {
  while (caller.server.logins.length < FIRST_TOKENS * connections) await refreshAny(caller, connections);
}

const SPREAD = {
  rs256: { run: (caller) => caller.machineToken(anyClient(caller), 'RS256') },
  es256: { run: (caller) => caller.machineToken(anyClient(caller), 'ES256') },
  refresh: { prepare: (_caller, connections) => connections, run: refreshAny },
  introspection: { prepare: gatherTokens, run: (caller) => caller.introspect(anyLogin(caller)) },
  userinfo: { prepare: gatherTokens, run: (caller) => caller.userinfo(anyLogin(caller)) },
  password: { run: (caller) => caller.password(anyClient(caller), anyUser(caller)) },
  login: { run: (caller) => caller.login(anyClient(caller), anyUser(caller)) },
};

const command = roundsCommand('npm run bench:scale --', Object.keys(SPREAD), { seconds: 2.5, rounds: 3 })
  .option('--users <n>', 'and as many refresh tokens, in the large database', count, 1_000_000)
  .option('--clients <n>', 'in the large database', count, 10_000);
const options = command.parse().opts();
if (options.users < 10 * options.connections) command.error('error: --users must be at least ten times --connections.');

async function startFilled(site, name, share) {
  const [users, clients] = [options.users, options.clients].map((size) => Math.ceil(size * share));
  console.error(`Seeding ${figure(users)} users and refresh tokens, and ${figure(clients)} clients`);
  const began = performance.now();
  const server = await startKeystead(site, { name, users: 1, profile: options.profile });
  const { db, vault } = server;
  await seedClients(db, vault, clients);
  // The model for the grants and refresh tokens.
  await new Caller(server).password(clientNumbered(0), userNumbered(0));
  const second = await openSeeder(site, server.databaseUrl);
  await Promise.all([seedUsers(db, { first: 1, end: users }), seedRefreshTokens(second, vault, users, clients)]);
  await db.query('VACUUM ANALYZE');
  const { size } = (await db.query('SELECT pg_size_pretty(pg_database_size(current_database())) AS size')).rows[0];
  const seconds = Math.round((performance.now() - began) / 1000);
  return { ...server, users, clients, size, seconds, refreshTokens: new Map(), logins: [] };
}

/** A server that has been up for a while has met its clients. A short warm-up would time the filling of its cache. */
async function meetEveryClient(server) {
  let next = 0;
  const flow = { run: (caller) => caller.machineToken(clientNumbered(next++), 'ES256') };
  await keepBusy(await prepareLanes(server, flow, options.connections), () => next < server.clients);
}

await withSite(async (site) => {
  const [small, large] = [await startFilled(site, 'small', 0.1), await startFilled(site, 'large', 1)];
  const servers = [small, large];
  await large.db.query('CHECKPOINT');
  printTable(
    'Databases',
    servers.map(({ name, users, clients, size, seconds }) => ({
      Server: name,
      'Users, and refresh tokens': figure(users),
      Clients: figure(clients),
      'On disk': size,
      'Seconds to seed': seconds,
    })),
  );
  console.error('Asking for one token as each client');
  await Promise.all(servers.map(meetEveryClient));

  const chosen = Object.entries(pick(SPREAD, options.flows));
  const flows = Object.fromEntries(chosen.map(([name, flow]) => [name, { ...flow, title: FLOWS[name].title }]));
  const cells = await runRounds(flows, servers, options);
  printRates(cells, options);
  const targets = Array.from(
    Map.groupBy(cells, ({ flow }) => flow),
    ([{ title }, [ofSmall, ofLarge]]) =>
      targetRow(`${title}: large ÷ small`, rateOf(ofLarge) / rateOf(ofSmall), { least: 0.85 }),
  );
  printTable('Targets', targets);
});
