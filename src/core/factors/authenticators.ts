// Factors as Auth0's MFA API shows them.
import { masked } from '../messages/addresses.ts';
import type { Services } from '../services.ts';
import type { Login } from '../signin/authentication.ts';
import {
  type Answer,
  type Passed,
  type PasskeyAnswer,
  passSecondFactor,
  usableFactors,
  wrongAnswer,
} from './challenge.ts';
import { confirmEnrolment, isEnrolling, offeredTypes } from './enrolment.ts';
import type { Factor } from './factor-store.ts';
import { type Channel, phoneChannels } from './flow.ts';
import type { MfaCaller } from './mfa-tokens.ts';
import { countRecoveryCodes } from './recovery-codes.ts';

export interface Authenticator {
  /** Such as `sms|dev_...`. A phone is listed once for each channel. */
  id: string;
  authenticator_type: 'otp' | 'oob' | 'recovery-code' | 'webauthn-roaming';
  type: string;
  active: true;
  oob_channel?: Channel;
  oob_channels?: Channel[];
  name?: string;
}

export const factorIdOf = (authenticatorId: string): string => authenticatorId.slice(authenticatorId.indexOf('|') + 1);

export async function listAuthenticators(services: Services, login: Login): Promise<Authenticator[]> {
  const channels = await phoneChannels(services);
  const listed = (await usableFactors(services, login)).flatMap((factor) => asAuthenticators(factor, channels));
  if ((await countRecoveryCodes(services.db, login.user.user_id)) === 0) return listed;
  return [
    ...listed,
    { id: 'recovery-code|dev_recovery', authenticator_type: 'recovery-code', type: 'recovery-code', active: true },
  ];
}

function asAuthenticators(factor: Factor, channels: Channel[]): Authenticator[] {
  const { id, type } = factor;
  if (factor.type === 'otp') return [{ id: `totp|${id}`, authenticator_type: 'otp', type, active: true }];
  if (factor.type === 'passkey')
    return [
      { id: `webauthn-roaming|${id}`, authenticator_type: 'webauthn-roaming', type: 'webauthn-roaming', active: true },
    ];
  return (type === 'email' ? ['email' as const] : channels).map((channel) => ({
    id: `${channel}|${id}`,
    authenticator_type: 'oob',
    type,
    active: true,
    oob_channel: channel,
    oob_channels: [channel],
    name: masked(factor.address),
  }));
}

/** Tells an app whether to challenge or to enrol, and with what. */
export async function mfaRequirements(services: Services, login: Login): Promise<object> {
  const described = (types: string[]): object[] => [...new Set(types)].map((type) => ({ type }));
  if (login.user.hasFactor)
    return { challenge: described((await listAuthenticators(services, login)).map(({ type }) => type)) };
  return { enroll: described((await offeredTypes(services, login)).filter((type) => type !== 'passkey')) };
}

/** An access token may confirm what it began, but is no way to renew a second factor. */
export async function answerMfaApi(
  services: Services,
  { flow, isLogin }: MfaCaller,
  answer: Exclude<Answer, PasskeyAnswer>,
): Promise<Passed> {
  if (answer.type !== 'recovery' && (await isEnrolling(services, flow, answer.type)))
    return confirmEnrolment(services, flow, answer);
  if (!isLogin) throw wrongAnswer(answer);
  return passSecondFactor(services, flow, answer);
}
