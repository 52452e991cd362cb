import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { Issuer } from '../../../platform/issuer.ts';
import { DAY, epochSeconds } from '../../../platform/time.ts';
import { readTlsFiles } from '../../../platform/tls.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { type Finding, fail, ok, skip, warn } from '../finding.ts';

const RENEW_WITHIN = 14 * DAY;
// These are reported from the certificate itself, with its names and dates.
const SAID_ALREADY = ['ERR_TLS_CERT_ALTNAME_INVALID', 'CERT_HAS_EXPIRED', 'CERT_NOT_YET_VALID'];

/** The certificate that clients meet, which may be a proxy's. */
export function checkServedCertificate({ discovery, settings: { issuer } }: Evidence): Verdict {
  if (!issuer.isSecure) return undefined;
  if (discovery instanceof Error || !discovery.tls?.certificate) return skip('Needs an answer from the issuer.');
  const { certificate, distrust } = discovery.tls;
  const faults = faultsOf(certificate, issuer, 'The certificate at the issuer');
  if (distrust && !(SAID_ALREADY.includes(distrust) && faults.some(({ status }) => status === 'fail'))) {
    faults.push(
      fail(
        `The certificate at the issuer is not trusted here (${distrust}).`,
        'Serve the whole chain, with the intermediates. For an authority of your own, set NODE_EXTRA_CA_CERTS to its certificate.',
      ),
    );
  }
  return faults.length > 0 ? faults : ok(`The certificate is trusted, and good until ${day(certificate.validToDate)}.`);
}

/** The certificate that the next start will serve. */
export async function checkTlsFiles({ settings, discovery }: Evidence): Promise<Verdict> {
  const files = await readTlsFiles(settings);
  if (!files) return undefined;
  const certificate = new X509Certificate(files.cert);
  const served = discovery instanceof Error ? undefined : discovery.tls?.certificate;
  if (served?.raw.equals(certificate.raw)) return ok('TLS_CERT_FILE is the certificate that is served.');
  if (!served) {
    const faults = faultsOf(certificate, settings.issuer, 'TLS_CERT_FILE');
    return faults.length > 0 ? faults : ok("TLS_CERT_FILE matches its key and the issuer's name.");
  }
  return [
    ...dateFaults(certificate, 'TLS_CERT_FILE'),
    warn(
      'TLS_CERT_FILE is not the certificate that is served at the issuer.',
      'If you have renewed it, restart the server. Behind a proxy that has its own, this is as it should be.',
    ),
  ];
}

function faultsOf(certificate: X509Certificate, issuer: Issuer, subject: string): Finding[] {
  const host = new URL(issuer.id).hostname.replace(/^\[|\]$/g, '');
  const isCovered = isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host, { subject: 'never' });
  const wrongName = fail(
    `${subject} is not for ${host}, but for ${certificate.subjectAltName?.slice(0, 300) ?? 'no name'}.`,
    `Get one that names ${host}, or correct ISSUER.`,
  );
  return [...(isCovered ? [] : [wrongName]), ...dateFaults(certificate, subject)];
}

function dateFaults({ validFromDate: from, validToDate: to }: X509Certificate, subject: string): Finding[] {
  const left = epochSeconds(to) - epochSeconds();
  const mend = 'Renew it, and restart what serves it.';
  if (from > new Date()) return [fail(`${subject} is not valid before ${day(from)}.`, "Check this machine's clock.")];
  if (left < 0) return [fail(`${subject} expired on ${day(to)}.`, mend)];
  // One that is issued for only a few days is not late until most of them are gone.
  const margin = Math.min(RENEW_WITHIN, (epochSeconds(to) - epochSeconds(from)) / 4);
  return left < margin ? [warn(`${subject} expires on ${day(to)}.`, mend)] : [];
}

function day(date: Date): string {
  return date.toISOString().slice(0, 10);
}
