import { PASSWORD_REALM } from '../../directory/client-rules.ts';
import { SAMPLE_CLIENTS } from '../../transfer/sample.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { type Finding, fail, ok, skip, some, warn } from '../finding.ts';

const RISKY_GRANTS = [
  {
    types: ['password', PASSWORD_REALM],
    risk: "the password grant, which shows users' passwords to the app",
  },
  { types: ['implicit'], risk: 'the implicit grant, which puts tokens in URLs' },
];

export async function checkAdministrator({ db }: Evidence): Promise<Verdict> {
  if (!db) return skip("Needs this release's tables, as do the other checks of data.");
  const where = { role: { is_system: true } };
  const usable = await db.userRole.count({ where: { ...where, user: { blocked: false } } });
  if (usable > 0) return ok(`Administrators who are not blocked: ${usable}.`);
  return (await db.userRole.count({ where })) > 0
    ? fail('Every administrator is blocked.', 'Run `keystead admin recover`.')
    : warn('There is no administrator yet.', 'Start the server, which makes one.');
}

export async function checkSampleClients({ db, settings }: Evidence): Promise<Verdict> {
  if (!db || settings.issuer.isLoopback) return undefined;
  const clients = await db.client.findMany({
    where: { name: { in: Object.values(SAMPLE_CLIENTS) } },
    select: { name: true },
    orderBy: { name: 'asc' },
  });
  if (clients.length === 0) return undefined;
  return warn(
    `The sample clients of a first start are served at a public issuer: ${some(clients.map(({ name }) => name))}.`,
    'Delete them: their secrets were printed, and they redirect to localhost.',
  );
}

export async function checkGrantTypes({ db }: Evidence): Promise<Verdict> {
  if (!db) return undefined;
  const findings: Finding[] = [];
  for (const { types, risk } of RISKY_GRANTS) {
    const clients = await db.client.findMany({
      where: { grant_types: { hasSome: types } },
      select: { name: true },
      orderBy: { name: 'asc' },
    });
    if (clients.length === 0) continue;
    findings.push(
      warn(
        `These clients may use ${risk}: ${some(clients.map(({ name }) => name))}.`,
        'Move them to the authorization code flow, and take the grant out of their grant_types.',
      ),
    );
  }
  return findings;
}
