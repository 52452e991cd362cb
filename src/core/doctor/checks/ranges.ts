import ipaddr from 'ipaddr.js';
import { NAMED_RANGES } from '../../../platform/addresses.ts';
import type { Evidence, Verdict } from '../evidence.ts';
import { fail, warn } from '../finding.ts';

type Range = ReturnType<typeof ipaddr.parseCIDR>;

/** Host names are left out. */
function rangesOf(entry: string): Range[] {
  return (NAMED_RANGES.get(entry) ?? [entry]).flatMap((range) => {
    if (ipaddr.isValidCIDR(range)) return [ipaddr.parseCIDR(range)];
    const address = range.replace(/^([\d.]+):\d+$/, '$1');
    return ipaddr.IPv4.isValidFourPartDecimal(address) ? [ipaddr.parseCIDR(`${address}/32`)] : [];
  });
}

function overlap([one, oneBits]: Range, [other, otherBits]: Range): boolean {
  return one.kind() === other.kind() && one.match(other, Math.min(oneBits, otherBits));
}

function isWiderThan([address, bits]: Range, ipv4Bits: number, ipv6Bits: number): boolean {
  return bits < (address.kind() === 'ipv4' ? ipv4Bits : ipv6Bits);
}

export function checkTrustProxy({ settings }: Evidence): Verdict {
  const inner = [...NAMED_RANGES.keys()].flatMap(rangesOf);
  const isInner = (range: Range): boolean => inner.some((known) => overlap(range, known) && range[1] >= known[1]);
  // The largest ranges of content delivery networks pass.
  const isTooWide = (range: Range): boolean => isWiderThan(range, 10, 24) && !isInner(range);
  return settings.TRUST_PROXY.filter((entry) => rangesOf(entry).some(isTooWide)).map((entry) =>
    fail(
      `TRUST_PROXY holds ${entry}, a large part of the internet. Anyone there can claim any address, and evade the throttle.`,
      'List only the addresses of your proxies.',
    ),
  );
}

export function checkOutboundAllow({ settings }: Evidence): Verdict {
  const linkLocal = rangesOf('linklocal');
  const mend = 'List only the hosts that Keystead must call, each with its port.';
  return settings.OUTBOUND_ALLOW.flatMap((entry) => {
    const ranges = rangesOf(entry);
    if (ranges.some((range) => linkLocal.some((known) => overlap(range, known))))
      return warn(
        `OUTBOUND_ALLOW holds ${entry}, which covers link-local addresses, where clouds serve credentials.`,
        mend,
      );
    return ranges.some((range) => isWiderThan(range, 20, 64))
      ? warn(`OUTBOUND_ALLOW holds ${entry}. Whoever may edit a client can have Keystead call anything there.`, mend)
      : [];
  });
}
