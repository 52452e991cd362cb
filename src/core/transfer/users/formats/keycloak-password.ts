import { z } from 'zod';
import { InvalidInput, validate } from '../../../directory/faults.ts';
import type { ForeignHash } from '../../../signin/foreign/hash-schema.ts';
import type { JsonObject } from './draft.ts';
import { argon2Hash, pbkdf2Hash } from './hash-strings.ts';
import { unpackCredential } from './keycloak-credential.ts';

const PATH = ['credentials'];

const setting = z.tuple([z.string()]).optional();
const credentialSchema = z.object({
  credentials: z.object({
    algorithm: z.string().default('pbkdf2'),
    hashIterations: z.int(),
    value: z.string(),
    salt: z.string().nullish(),
    additionalParameters: z
      .object({ type: setting, version: setting, memory: setting, parallelism: setting })
      .nullish(),
  }),
});

/** Undefined if the credential holds no hash. */
export function readKeycloakPassword(credential: JsonObject): ForeignHash | undefined {
  if (!credential.secretData && !credential.hashedSaltedValue) return undefined;
  const credentials = unpackCredential(credential, PATH);
  const read = validate(credentialSchema, { credentials }).credentials;
  const { algorithm, hashIterations, value } = read;
  const salt = read.salt ?? '';

  if (/^pbkdf2(-sha256|-sha512)?$/.test(algorithm))
    return pbkdf2Hash(algorithm.slice('pbkdf2-'.length) || 'sha1', hashIterations, salt, value);
  // From a widely used extension.
  if (algorithm === 'bcrypt') return { algorithm, hash: { value } };
  if (algorithm !== 'argon2')
    throw new InvalidInput(PATH, 'the algorithm must be pbkdf2, pbkdf2-sha256, pbkdf2-sha512, argon2 or bcrypt');

  const { type, version, memory, parallelism } = read.additionalParameters ?? {};
  const cost = { m: memory?.[0] ?? 7168, t: hashIterations, p: parallelism?.[0] ?? 1 };
  return argon2Hash(type?.[0] ?? 'id', version?.[0] === '1.0' ? 16 : 19, cost, salt, value);
}
