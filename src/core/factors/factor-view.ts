import { z } from 'zod';
import type { Queries } from '../../platform/database/connect.ts';
import type { Vault } from '../../platform/vault.ts';
import { type Factor, listFactors } from './factor-store.ts';

/** A factor as the Management API and the commands show one. It never holds a seed. */
export const factorView = z.strictObject({
  id: z.string(),
  type: z.enum(['totp', 'phone', 'email', 'passkey']),
  confirmed: z.literal(true),
  suspended: z.literal(true).optional().describe('Not accepted since a link reset the password'),
  phone_number: z.string().optional(),
  email: z.string().optional(),
  relying_party_identifier: z.string().optional(),
  created_at: z.iso.datetime(),
  last_auth_at: z.iso.datetime().optional(),
});

export type FactorView = z.input<typeof factorView>;

function viewFactor(factor: Factor): FactorView {
  const type = factor.type === 'otp' ? 'totp' : factor.type;
  return {
    id: `${type}|${factor.id}`,
    type,
    confirmed: true,
    ...(factor.suspended && { suspended: true as const }),
    ...(factor.type === 'phone' && { phone_number: factor.address }),
    ...(factor.type === 'email' && { email: factor.address }),
    ...(factor.type === 'passkey' && { relying_party_identifier: factor.domain }),
    created_at: factor.created_at.toISOString(),
    last_auth_at: factor.last_used_at?.toISOString(),
  };
}

export async function viewFactors(queries: Queries, vault: Vault, user_id: string): Promise<FactorView[]> {
  return (await listFactors(queries, vault, user_id)).map(viewFactor);
}
