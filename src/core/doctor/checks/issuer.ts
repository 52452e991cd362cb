import { z } from 'zod';
import { DIAGNOSTICS_HEADER, DIAGNOSTICS_PATH } from '../../../platform/diagnostics.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { fail, ok, skip } from '../finding.ts';

const discoverySchema = z.object({ issuer: z.string().max(500) });

export function checkDiscovery({ discovery, settings: { issuer } }: Evidence): Verdict {
  if (discovery instanceof Error) {
    return fail(
      `Nothing answers at ${issuer.id}: ${discovery.message}.`,
      'Start the server. If it is running, make ISSUER the URL that leads to it, and check DNS and the proxy.',
    );
  }
  const { status, headers, json } = discovery;
  if (status >= 300 && status < 400) {
    return fail(
      `Discovery at ${issuer.id} redirects to ${headers.location?.slice(0, 200)}.`,
      'Set ISSUER to the final URL, or take the redirect out of the proxy.',
    );
  }
  const announced = discoverySchema.safeParse(json).data?.issuer;
  if (status !== 200 || announced === undefined) {
    return fail(
      `${issuer.id} answers with status ${status} and no discovery document.`,
      'Check that the server is running, and that the proxy passes it every path under ISSUER, /.well-known/ too.',
    );
  }
  if (announced === issuer.id) return ok(`Discovery at ${issuer.id} names the same issuer.`);
  const bySlash =
    announced.replace(/\/$/, '') === issuer.id.replace(/\/$/, '') ? ', which differs by the last slash' : '';
  return fail(
    `ISSUER is ${issuer.id}, but the server there calls itself ${announced}${bySlash}.`,
    'Clients compare the two exactly. Give the server and this command the same ISSUER, and restart the server.',
  );
}

export function checkIdentity({ diagnosis, settings: { issuer } }: Evidence): Verdict {
  if (!diagnosis) return skip('Needs an answer from the issuer, and the key of the database.');
  if (diagnosis.sighting) return ok("The server at the issuer holds this database's key.");
  const { reply } = diagnosis;
  const outcome = reply instanceof Error ? reply.message : `status ${reply.status}`;
  return fail(
    `The server at ${issuer.id} does not show that it uses this database (${outcome}).`,
    `Run this with the server's own release and DATABASE_URL or DATA_DIR. A proxy must pass on ${DIAGNOSTICS_PATH} and the ${DIAGNOSTICS_HEADER} header.`,
  );
}
