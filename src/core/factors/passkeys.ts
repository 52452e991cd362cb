// WebAuthn. The relying party is always the issuer's host, never that of a request.
import { isIP } from 'node:net';
import type { AuthenticationResponseJSON, RegistrationResponseJSON } from '@simplewebauthn/server';
import { z } from 'zod';
import type { Issuer } from '../../platform/issuer.ts';
import { randomId } from '../../platform/random.ts';
import { epochSeconds, HOUR } from '../../platform/time.ts';
import { displayNames } from '../access/identity.ts';
import { loginName, type Profile } from '../directory/user-schema.ts';
import { Wording } from '../messages/wording.ts';
import type { Services } from '../services.ts';
import { Artifacts } from '../sessions/artifacts.ts';
import { type Factor, findPasskey, listFactors, type Passkey, useFactor } from './factor-store.ts';

const PURPOSE = 'passkey challenge';
/** Autofill waits for as long as the login page is open. */
const CHALLENGE_LIFETIME = HOUR;
/** Ed25519, ES256 and RS256. */
const ALGORITHMS = [-8, -7, -257];

const library = (): Promise<typeof import('@simplewebauthn/server')> => import('@simplewebauthn/server');

const credentialSchema = z.looseObject({
  id: z.string().max(1400),
  response: z.looseObject({
    userHandle: z.string().nullish(),
    transports: z.array(z.string().max(30)).max(10).optional(),
  }),
});

/** Browsers offer WebAuthn only to a secure origin whose host is a name. */
export function supportsPasskeys({ hostname, isSecure, isLoopback }: Issuer): boolean {
  return !isIP(hostname) && !hostname.startsWith('[') && (isSecure || isLoopback);
}

/** Whether passkeys exist that were made under another ISSUER, and so cannot be used. */
export async function hasStrandedPasskeys({
  db,
  issuer: { hostname },
}: Pick<Services, 'db' | 'issuer'>): Promise<boolean> {
  const where = { OR: [{ domain: { lt: hostname } }, { domain: { gt: hostname } }] };
  return (await db.factor.findFirst({ where, select: { id: true } })) !== null;
}

/** Signed instead of stored, so that showing a login page writes nothing. It is good in one flow alone. */
function newChallenge({ vault }: Services, flowId: string): string {
  const body = `${randomId()}.${epochSeconds() + CHALLENGE_LIFETIME}`;
  return `${body}.${vault.hash(PURPOSE, `${flowId} ${body}`)}`;
}

/** Runs one of the library's checks, which throw for any fault in what was sent, and then spends the challenge. */
async function verified<Result extends { verified: boolean }>(
  { db, vault, issuer, log }: Services,
  flowId: string,
  check: (expected: {
    expectedChallenge: (encoded: string) => boolean;
    expectedOrigin: string;
    expectedRPID: string;
  }) => Promise<Result>,
): Promise<Result | undefined> {
  let challenge = { nonce: '', expires: 0 };
  function expectedChallenge(encoded: string): boolean {
    const [nonce = '', expires, signature = ''] = Buffer.from(encoded, 'base64url').toString().split('.');
    challenge = { nonce, expires: Number(expires) };
    return vault.matches(PURPOSE, `${flowId} ${nonce}.${expires}`, signature) && challenge.expires > epochSeconds();
  }
  const result = await check({ expectedChallenge, expectedOrigin: issuer.origin, expectedRPID: issuer.hostname }).catch(
    (error: Error) => void log.info({ cause: error.message.slice(0, 200) }, 'refused a passkey'),
  );
  if (!result?.verified) return undefined;
  const isFirstUse = await new Artifacts(db, vault, PURPOSE).useOnce(
    challenge.nonce,
    new Date((challenge.expires + HOUR) * 1000),
  );
  return isFirstUse ? result : undefined;
}

function readCredential(json: string): z.output<typeof credentialSchema> | undefined {
  try {
    return credentialSchema.safeParse(JSON.parse(json)).data;
  } catch {
    return undefined;
  }
}

/** Says nothing about the user, as WebAuthn section 14.6.1 asks. */
const userHandle = ({ vault }: Services, userId: string): string => vault.hash('passkey user', userId);

function descriptors(factors: Factor[]): { type: 'public-key'; id: string; transports?: string[] }[] {
  return factors.flatMap((factor) =>
    factor.type === 'passkey' ? [{ type: 'public-key', id: factor.credentialId, transports: factor.transports }] : [],
  );
}

export async function registrationOptions(services: Services, flowId: string, user: Profile): Promise<object> {
  return (await library()).generateRegistrationOptions({
    rpName: (await Wording.of(services)).site,
    rpID: services.issuer.hostname,
    userID: new Uint8Array(Buffer.from(userHandle(services, user.user_id), 'base64url')),
    userName: loginName(user),
    userDisplayName: displayNames(user).name,
    challenge: newChallenge(services, flowId),
    excludeCredentials: descriptors(await listFactors(services.db, services.vault, user.user_id)),
    authenticatorSelection: { residentKey: 'preferred', userVerification: 'preferred' },
    supportedAlgorithmIDs: ALGORITHMS,
  });
}

const methodOf = (isBackedUp: boolean): string => (isBackedUp ? 'swk' : 'hwk');

export async function verifyRegistration(
  services: Services,
  flowId: string,
  json: string,
): Promise<{ passkey: Passkey; counter: number; method: string } | undefined> {
  const response = readCredential(json) as RegistrationResponseJSON | undefined;
  if (!response) return undefined;
  const result = await verified(services, flowId, async (expected) => {
    await refuseAttestation(response);
    const { verifyRegistrationResponse } = await library();
    return verifyRegistrationResponse({
      response,
      ...expected,
      requireUserVerification: false,
      supportedAlgorithmIDs: ALGORITHMS,
    });
  });
  if (!result?.registrationInfo) return undefined;
  const { credential, userVerified, credentialBackedUp } = result.registrationInfo;
  const passkey = {
    credentialId: credential.id,
    publicKey: Buffer.from(credential.publicKey).toString('base64url'),
    transports: credential.transports,
    verifiesUser: userVerified,
    domain: services.issuer.hostname,
  };
  return { passkey, counter: credential.counter, method: methodOf(credentialBackedUp) };
}

/** None is asked for. Given certificates, the library would fetch revocation lists from the addresses in them. */
async function refuseAttestation({ response }: RegistrationResponseJSON): Promise<void> {
  const { decodeAttestationObject, isoBase64URL } = await import('@simplewebauthn/server/helpers');
  const attestation = decodeAttestationObject(isoBase64URL.toBuffer(response.attestationObject));
  const isSelfSigned = attestation.get('fmt') === 'packed' && !attestation.get('attStmt').get('x5c');
  if (attestation.get('fmt') !== 'none' && !isSelfSigned)
    throw new Error('it has an attestation that was not asked for');
}

/** @param owned The user's factors, for a second factor. Without them it is a whole login, by whoever has a passkey. */
export function assertionOptions(services: Services, flowId: string, owned?: Factor[]): object {
  // Written out, so that the login page does not load the library.
  return {
    rpId: services.issuer.hostname,
    challenge: Buffer.from(newChallenge(services, flowId)).toString('base64url'),
    allowCredentials: descriptors(owned ?? []),
    userVerification: owned ? 'preferred' : 'required',
  };
}

/** @param userId Whose passkey it must be. Without it this is a whole login, and the passkey must have checked its user. */
export async function verifyAssertion(
  services: Services,
  flowId: string,
  json: string,
  userId?: string,
): Promise<{ factor: Factor; method: string } | undefined> {
  const response = readCredential(json) as AuthenticationResponseJSON | undefined;
  const factor = response && (await findPasskey(services.db, services.vault, response.id));
  if (!response || factor?.type !== 'passkey') return undefined;
  const isOwn = userId
    ? factor.user_id === userId
    : factor.verifiesUser && response.response.userHandle === userHandle(services, factor.user_id);
  if (!isOwn) return undefined;

  const credential = {
    id: factor.credentialId,
    publicKey: new Uint8Array(Buffer.from(factor.publicKey, 'base64url')),
    counter: Number(factor.counter),
  };
  const result = await verified(services, flowId, async (expected) =>
    (await library()).verifyAuthenticationResponse({
      response,
      ...expected,
      credential,
      requireUserVerification: !userId,
    }),
  );
  if (!result) return undefined;
  const { newCounter, credentialBackedUp } = result.authenticationInfo;
  // Passkeys that are synced between devices never count.
  return (await useFactor(services.db, factor.id, newCounter || undefined))
    ? { factor, method: methodOf(credentialBackedUp) }
    : undefined;
}
