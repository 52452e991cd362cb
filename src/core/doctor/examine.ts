import { openClient } from '../../platform/database/client.ts';
import { connect, openPool } from '../../platform/database/connect.ts';
import { knownMigrations, pendingMigrations } from '../../platform/database/migrate.ts';
import { errorMessage, OperatorError } from '../../platform/errors.ts';
import type { Logger } from '../../platform/logger.ts';
import type { Settings } from '../../platform/settings.ts';
import type { DatabaseAccess } from '../../platform/storage.ts';
import { Vault } from '../../platform/vault.ts';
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
import { fail, failureFrom, type NamedFinding } from './finding.ts';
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

/** With no database to be had, the checks that need none still run. */
export async function examineWithout(settings: Settings, cause: unknown): Promise<NamedFinding[]> {
  const discovery = await fetchDiscovery(settings.issuer);
  return runChecks({
    settings,
    discovery,
    database: new Error(errorMessage(cause)),
    db: undefined,
    diagnosis: undefined,
  });
}

export async function examine(
  settings: Settings,
  log: Logger,
  { url, encryptionKeys }: DatabaseAccess,
): Promise<NamedFinding[]> {
  await using client = await openClient(url);
  await using cleanup = new AsyncDisposableStack();
  const discovery = await fetchDiscovery(settings.issuer);
  // Why either of these fails is for its own check to say.
  const pending = await pendingMigrations(client, await knownMigrations()).catch(() => undefined);
  const unwrapped = await encryptionKeys.unlock(client).catch(() => undefined);

  const db =
    pending?.length === 0 ? cleanup.adopt(connect(openPool(url), log), (opened) => opened.$disconnect()) : undefined;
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
