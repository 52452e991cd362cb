import { z } from 'zod';
import type { Vault } from './vault.ts';

// How `keystead doctor` asks a server what it sees of a request. Each side shows that it holds the data key.
export const DIAGNOSTICS_PATH = '/diagnostics';
export const DIAGNOSTICS_HEADER = 'keystead-doctor';
const QUESTION = 'diagnostics question';
const ANSWER = 'diagnostics answer';

export const sightingSchema = z.object({
  proof: z.string(),
  /** The other end of the server's connection. */
  peer: z.string(),
  peer_port: z.number(),
  is_encrypted: z.boolean(),
  forwarded_for: z.array(z.string()),
  /** How many of those, counted from the end, the server went through. */
  believed: z.number(),
  /** The address that it would throttle and log. */
  client: z.string(),
});
export type Sighting = z.infer<typeof sightingSchema>;

export function question(vault: Vault, nonce: string): string {
  return `${nonce}.${vault.hash(QUESTION, nonce)}`;
}

/** Undefined if the question does not come from a holder of the key. */
export function proofFor(vault: Vault, asked: string): string | undefined {
  const [nonce = '', hash = ''] = asked.split('.');
  return vault.matches(QUESTION, nonce, hash) ? vault.hash(ANSWER, nonce) : undefined;
}
