import { openClient } from '../../platform/database/client.ts';
import { connect } from '../../platform/database/connect.ts';
import { knownMigrations, pendingMigrations } from '../../platform/database/migrate.ts';
import { errorMessage, OperatorError } from '../../platform/errors.ts';
import { loadEnvironment, parseSettings, type Settings } from '../../platform/settings.ts';
import { Vault } from '../../platform/vault.ts';
import { atSite, type Site } from '../site.ts';
import { checkClocks } from './checks/clocks.ts';
import { checkAdministrator, checkGrantTypes, checkSampleClients } from './checks/data.ts';
import { checkDatabase, checkDurability, checkEncryptionKey, checkMigrations } from './checks/database.ts';
import { checkFileModes } from './checks/file-modes.ts';
import { checkDiscovery, checkIdentity } from './checks/issuer.ts';
import { checkProxy } from './checks/proxy.ts';
import { checkOutboundAllow, checkTrustProxy } from './checks/ranges.ts';
import { checkAdminPassword, checkLogLevel, checkPlainHttp, checkTenantFile } from './checks/settings.ts';
import { checkServedCertificate, checkTlsFiles } from './checks/tls.ts';
import type { Check, Evidence } from './evidence.ts';
import { fail, failureFrom, type NamedFinding, ok } from './finding.ts';
import { fetchDiagnosis, fetchDiscovery } from './issuer-calls.ts';

const CHECKS: Record<string, Check> = {
  database: checkDatabase,
  migrations: checkMigrations,
  'encryption-key': checkEncryptionKey,
  durability: checkDurability,
  issuer: checkDiscovery,
  identity: checkIdentity,
  tls: checkServedCertificate,
  'tls-files': checkTlsFiles,
  proxy: checkProxy,
  clock: checkClocks,
  'plain-http': checkPlainHttp,
  'trust-proxy': checkTrustProxy,
  'outbound-allow': checkOutboundAllow,
  'log-level': checkLogLevel,
  'admin-password': checkAdminPassword,
  'tenant-file': checkTenantFile,
  'file-modes': checkFileModes,
  administrator: checkAdministrator,
  'sample-clients': checkSampleClients,
  'grant-types': checkGrantTypes,
};

export async function examine(): Promise<NamedFinding[]> {
  const findings: NamedFinding[] = [];
  let settings: Settings;
  try {
    settings = parseSettings(
      await loadEnvironment((note) => findings.push({ check: 'env-file', ...failureFrom(note), status: 'warn' })),
    );
  } catch (error) {
    // Without settings there is no knowing which issuer and which database are meant.
    const faults = errorMessage(error).split('\n').map(failureFrom);
    return [
      ...findings,
      ...faults.map((fault) => ({
        check: 'settings',
        ...fault,
        mend: fault.mend ?? 'Correct it in the environment or in .env.',
      })),
    ];
  }
  findings.push({ check: 'settings', ...ok('The settings are valid.') });

  const bare = { settings, discovery: await fetchDiscovery(settings.issuer), db: undefined, diagnosis: undefined };
  const rest = await atSite(settings, (site) => examineSite(site, bare.discovery)).catch((error: unknown) =>
    runChecks({ ...bare, database: new Error(errorMessage(error)) }),
  );
  return [...findings, ...rest];
}

async function examineSite(
  { settings, log, access: { url, encryptionKeys } }: Site,
  discovery: Evidence['discovery'],
): Promise<NamedFinding[]> {
  await using client = await openClient(url);
  await using cleanup = new AsyncDisposableStack();
  // Why either of these fails is for its own check to say.
  const pending = await pendingMigrations(client, await knownMigrations()).catch(() => undefined);
  const unwrapped = await encryptionKeys.unlock(client).catch(() => undefined);

  const db = pending?.length === 0 ? cleanup.adopt(connect(url, log), (opened) => opened.$disconnect()) : undefined;
  const canAsk = unwrapped && !(discovery instanceof Error);
  const diagnosis = canAsk ? await fetchDiagnosis(settings.issuer, new Vault(unwrapped.dataKey)) : undefined;
  return await runChecks({ settings, database: { client, encryptionKeys }, db, discovery, diagnosis });
}

async function runChecks(evidence: Evidence): Promise<NamedFinding[]> {
  const findings: NamedFinding[] = [];
  for (const [check, run] of Object.entries(CHECKS)) {
    try {
      for (const finding of [(await run(evidence)) ?? []].flat()) findings.push({ check, ...finding });
    } catch (error) {
      const finding =
        error instanceof OperatorError
          ? failureFrom(error.message)
          : fail(`The check could not be made: ${errorMessage(error).trim()}.`, 'Mend that, and run it again.');
      findings.push({ check, ...finding });
    }
  }
  return findings;
}
