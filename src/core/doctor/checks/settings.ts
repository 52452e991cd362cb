import { isLoopbackHost } from '../../../platform/addresses.ts';
import { errorMessage } from '../../../platform/errors.ts';
import { hasAdministrator } from '../../directory/administrators.ts';
import { readTenantFile } from '../../transfer/tenant-file.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { fail, ok, warn } from '../finding.ts';

export function checkPlainHttp({ settings: { issuer, ALLOW_HTTP, HOST } }: Evidence): Verdict {
  if (!issuer.isSecure && !issuer.isLoopback) {
    return fail(
      'ISSUER is plain http, so passwords and tokens travel in the clear.',
      'Serve https, with TLS_CERT_FILE or a proxy, and remove ALLOW_HTTP.',
    );
  }
  if (ALLOW_HTTP) return warn('ALLOW_HTTP is set but not needed, and would hide a mistake in ISSUER.', 'Remove it.');
  if (issuer.isSecure || isLoopbackHost(HOST)) return undefined;
  return warn(
    `The server listens on ${HOST} in plain http, while ISSUER is for this machine alone.`,
    'For other machines, set an https ISSUER. Otherwise remove HOST, or in a container publish the port on 127.0.0.1 only.',
  );
}

export function checkLogLevel({ settings: { LOG_LEVEL } }: Evidence): Verdict {
  const mend = 'Set LOG_LEVEL=info.';
  if (['trace', 'debug'].includes(LOG_LEVEL))
    return warn(`LOG_LEVEL is ${LOG_LEVEL}, which writes a line for every request.`, mend);
  if (['fatal', 'silent'].includes(LOG_LEVEL)) return warn(`LOG_LEVEL is ${LOG_LEVEL}, which hides errors.`, mend);
  return undefined;
}

export async function checkAdminPassword({ settings, db }: Evidence): Promise<Verdict> {
  if (!settings.ADMIN_PASSWORD || !db || !(await hasAdministrator(db))) return undefined;
  return warn(
    'ADMIN_PASSWORD is still set, though only the first start reads it.',
    'Remove it from the environment and from .env.',
  );
}

/** A file that has gone bad since the last start would stop the next. */
export async function checkTenantFile({ settings: { CONFIG_FILE, environment } }: Evidence): Promise<Verdict> {
  if (!CONFIG_FILE) return undefined;
  try {
    await readTenantFile(CONFIG_FILE, environment);
    return ok(`${CONFIG_FILE} is well formed.`);
  } catch (error) {
    return fail(errorMessage(error).replaceAll('\n', ' '), 'Correct CONFIG_FILE, or the next start will fail.');
  }
}
