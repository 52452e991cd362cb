import ipaddr from 'ipaddr.js';
import type { Sighting } from '../../../platform/diagnostics.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { type Finding, fail, ok, skip, warn } from '../finding.ts';
import { CLAIMED_ADDRESS } from '../issuer-calls.ts';

const APPEND = "Have the proxy add the client's address to X-Forwarded-For, and list the proxy in TRUST_PROXY.";
const ONE_THROTTLE = 'so all users seem to have one address, and share one throttle';

/** Judges by what the server made of a request that claimed a false address. */
export function checkProxy({ diagnosis, settings }: Evidence): Verdict {
  if (!diagnosis?.sighting || diagnosis.reply instanceof Error) return skip('Needs this Keystead at the issuer.');
  const { sighting, reply } = diagnosis;
  const added = sighting.forwarded_for.filter((address) => address !== CLAIMED_ADDRESS);
  if (added.length > 0) return judgeForwarding(sighting, added);
  if (sighting.peer_port === reply.localPort) return ok('The issuer leads straight to the server, with no proxy.');

  if (sighting.client === CLAIMED_ADDRESS) {
    return fail(
      `The server trusts ${sighting.peer}, which passes X-Forwarded-For on unchanged, so a caller can claim any address.`,
      APPEND,
    );
  }
  const isSurelyProxy = sighting.forwarded_for.length === 0 || (settings.issuer.isSecure && !sighting.is_encrypted);
  return isSurelyProxy
    ? fail(`The proxy at ${sighting.peer} does not pass on the client's address, ${ONE_THROTTLE}.`, APPEND)
    : warn(
        `The request came through a proxy or a port mapping, and the server took it to be from ${sighting.peer}.`,
        `If that is not this machine's address, all users share one throttle. ${APPEND}`,
      );
}

/** @param added What the proxies put in the header; the first is this machine as the outermost of them saw it. */
function judgeForwarding({ client, believed }: Sighting, added: string[]): Finding {
  const [own = ''] = added;
  if (believed < added.length) {
    return fail(
      `The server does not trust the proxy at ${client}, ${ONE_THROTTLE}.`,
      `Add ${client} to TRUST_PROXY, and restart the server.`,
    );
  }
  if (client !== CLAIMED_ADDRESS) return ok(`Through the proxy, the server sees this machine as ${client}.`);
  // Run on the proxy's own machine or network, the command is itself within TRUST_PROXY.
  return ipaddr.isValid(own) && ipaddr.process(own).range() !== 'unicast'
    ? ok(`The proxy passes on the client's address. This machine (${own}) is itself within TRUST_PROXY.`)
    : warn(
        `TRUST_PROXY covers this machine's public address, ${own}, so a false address from here was believed.`,
        'Unless a proxy has that address, narrow TRUST_PROXY to your proxies.',
      );
}
