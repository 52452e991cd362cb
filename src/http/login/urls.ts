import type { Issuer } from '../../platform/issuer.ts';

/** Each login has a path of its own, and its cookies are scoped to that path, so tabs do not disturb each other. */
export function loginPath(uid: string): string {
  return `/login/${encodeURIComponent(uid)}`;
}

/** The query outlives the login, so that a bookmark or the back button can still lead to the right app. */
export function loginUrl(issuer: Issuer, uid: string, request: Record<string, unknown>): string {
  const query = new URLSearchParams({
    client_id: String(request.client_id),
    app: new URL(String(request.redirect_uri)).origin,
  });
  return issuer.url(`${loginPath(uid)}?${query}`);
}
