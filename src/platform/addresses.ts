import ipaddr from 'ipaddr.js';

const MAX_ADDRESS_LENGTH = 100;

/** The names that TRUST_PROXY and OUTBOUND_ALLOW take in place of ranges. */
export const NAMED_RANGES: ReadonlyMap<string, string[]> = new Map([
  ['loopback', ['127.0.0.0/8', '::1/128']],
  ['linklocal', ['169.254.0.0/16', 'fe80::/10']],
  ['uniquelocal', ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7']],
]);

export function isLoopbackHost(hostname: string): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  if (host === 'localhost' || host.endsWith('.localhost')) return true;
  return ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback';
}

/** Some proxies append a port. */
function parseAddress(address: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  const bare = address.replace(/^\[(.+)\](:\d+)?$/, '$1').replace(/^([\d.]+):\d+$/, '$1');
  return bare.length <= MAX_ADDRESS_LENGTH && ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined;
}

/** An address in its one usual spelling, for the log. */
export function plainAddress(address: string): string {
  return parseAddress(address)?.toString() ?? 'unknown';
}

/** What one party controls: an IPv4 address, or the /64 around an IPv6 address. */
export function networkOf(address: string): string {
  const parsed = parseAddress(address);
  if (!(parsed instanceof ipaddr.IPv6)) return parsed?.toString() ?? 'unknown';
  return `${new ipaddr.IPv6([...parsed.parts.slice(0, 4), 0, 0, 0, 0])}/64`;
}
