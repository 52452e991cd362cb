import { type LookupAddress, lookup } from 'node:dns';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';
import { NAMED_RANGES } from './addresses.ts';

const TIMEOUT_MS = 2500;
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

/** Calls to addresses that come from configuration. They reach the public internet, and otherwise only OUTBOUND_ALLOW. */
export class Outbound {
  /** @param allowed Host names, addresses and CIDR ranges; a name or an address may have a port. */
  constructor(private readonly allowed: string[]) {}

  mayCall(url: URL, address: string): boolean {
    const ip = ipaddr.process(address);
    if (ip.range() === 'unicast' && (ip.kind() === 'ipv4' || ip.match(GLOBAL_IPV6))) return true;
    const port = url.port || (url.protocol === 'https:' ? 443 : 80);
    const names = [
      url.hostname,
      `${url.hostname}:${port}`,
      `${ip}`,
      ip.kind() === 'ipv6' ? `[${ip}]:${port}` : `${ip}:${port}`,
    ];
    const entries = this.allowed.flatMap((entry) => NAMED_RANGES.get(entry) ?? entry);
    return entries.some((entry) => {
      if (!entry.includes('/')) return names.includes(entry.toLowerCase());
      const range = ipaddr.parseCIDR(entry);
      return range[0].kind() === ip.kind() && ip.match(range);
    });
  }

  postForm(target: string, fields: Record<string, string>): Promise<number> {
    return this.post(target, { 'content-type': 'application/x-www-form-urlencoded' }, `${new URLSearchParams(fields)}`);
  }

  /** Resolves to the status. A redirect is not followed, and the body of the answer is not read. */
  post(target: string, headers: Record<string, string>, body: string, timeoutMs = TIMEOUT_MS): Promise<number> {
    const url = new URL(target);
    const refusal = new Error(`${url.host} is not a public address; add it to OUTBOUND_ALLOW`);
    // The addresses are checked on their way to the socket, so a name cannot change between the check and the call.
    const guardedLookup: LookupFunction = (hostname, options, callback) =>
      lookup(hostname, { ...options, all: true }, (error, found: LookupAddress[] = []) => {
        const usable = found.filter(({ address }) => this.mayCall(url, address));
        callback(error ?? (usable.length === 0 ? refusal : null), usable);
      });

    return new Promise((resolve, reject) => {
      const literal = url.hostname.replace(/^\[|\]$/g, '');
      if (isIP(literal) && !this.mayCall(url, literal)) throw refusal;
      const options = {
        method: 'POST',
        headers: { 'user-agent': 'Keystead', ...headers },
        agent: false,
        autoSelectFamily: true,
        lookup: guardedLookup,
        signal: AbortSignal.timeout(timeoutMs),
      };
      (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, options, (response) =>
        resolve(response.destroy().statusCode ?? 0),
      )
        .on('error', reject)
        // An answer that switches protocols brings neither a response nor an error.
        .on('close', () => reject(new Error('the connection closed without an answer')))
        .end(body);
    });
  }
}
