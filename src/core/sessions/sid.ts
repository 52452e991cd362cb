import type { Vault } from '../../platform/vault.ts';

/** The `sid` claim: a session's name as one client knows it. It is derived, so it need not be stored. */
export function sidFor(vault: Vault, sessionId: string, clientId: string): string {
  return vault.hash(`sid for ${clientId}`, sessionId);
}
