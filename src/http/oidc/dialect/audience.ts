// oidc-provider names an API by an absolute URI (RFC 8707), while an audience may be any text, such as `api1`.
const PREFIX = 'urn:keystead:audience:';

export function toResource(audience: string): string {
  return PREFIX + encodeURIComponent(audience);
}

export function toAudience(resource: string): string {
  return decodeURIComponent(resource.slice(PREFIX.length));
}
