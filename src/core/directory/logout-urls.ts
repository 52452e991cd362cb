/**
 * Whether a logout may return to `candidate`, by Auth0's rules: scheme, host, port and path must match, and a `*` in
 * the first label of a registered host stands for any one label's worth of letters, digits and hyphens.
 * @param query `/v2/logout` ignores the query and fragment; RP-Initiated Logout section 3 has them match too.
 */
export function isLogoutUrlAllowed(registered: string[], candidate: string, query: 'ignored' | 'compared'): boolean {
  const url = URL.parse(candidate);
  if (!url || url.username || url.password) return false;
  return registered.some((entry) => {
    const allowed = new URL(entry);
    const parts =
      query === 'compared'
        ? (['protocol', 'port', 'pathname', 'search', 'hash'] as const)
        : (['protocol', 'port', 'pathname'] as const);
    return parts.every((part) => allowed[part] === url[part]) && hostMatches(allowed, url.hostname);
  });
}

function hostMatches({ protocol, hostname: pattern }: URL, host: string): boolean {
  // Two labels must follow, so that *.com is no wildcard.
  const wildcard = /^([a-z\d-]*)\*([a-z\d-]*(?:\.[a-z\d-]+){2,})$/.exec(pattern);
  if (!wildcard || !protocol.startsWith('http')) return host === pattern;
  const [, before = '', after = ''] = wildcard;
  return (
    host.startsWith(before) && host.endsWith(after) && /^[a-z\d-]+$/.test(host.slice(before.length, -after.length))
  );
}
