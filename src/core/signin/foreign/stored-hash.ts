import type { Vault } from '../../../platform/vault.ts';
import type { ForeignHash } from './hash-schema.ts';

const PREFIX = '$imported$';

const purpose = (userId: string): string => `imported password of ${userId}`;

/** True until the user logs in with the imported password, or is given another. */
export function isForeign(stored: string | null | undefined): stored is `${typeof PREFIX}${string}` {
  return stored?.startsWith(PREFIX) ?? false;
}

/** `$imported$<algorithm>$<sealed>`. Sealed, since a dump must not give away an unsalted MD5 or an HMAC key. */
export function sealForeign(vault: Vault, userId: string, foreign: ForeignHash): string {
  return `${PREFIX}${foreign.algorithm}$${vault.seal(purpose(userId), foreign)}`;
}

export function openForeign(vault: Vault, userId: string, stored: string): ForeignHash {
  return vault.open(purpose(userId), stored.slice(stored.lastIndexOf('$') + 1));
}
