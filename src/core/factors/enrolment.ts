// Users adding and removing their own factors. Nothing is stored as a factor until the user has shown that it works.
import { MINUTE } from '../../platform/time.ts';
import { changeOwnAccount, requireFresh } from '../accounts/own-account.ts';
import { canDeliver } from '../directory/features.ts';
import { FACTOR_TYPES, type TenantSettings } from '../directory/tenant-settings.ts';
import { isUnclaimed, loginName } from '../directory/user-schema.ts';
import { readEmail, readPhoneNumber } from '../messages/addresses.ts';
import { notify } from '../messages/notices.ts';
import { Wording } from '../messages/wording.ts';
import type { Services } from '../services.ts';
import { type Login, withSecondFactor } from '../signin/authentication.ts';
import { guessCode, tidyCode } from '../signin/code-attempts.ts';
import { Declined } from '../signin/declined.ts';
import { type CodeAnswer, type Passed, type PasskeyAnswer, wrongAnswer } from './challenge.ts';
import { addFactor, type FactorSecret, type FactorType, removeFactor } from './factor-store.ts';
import {
  aboutFlow,
  CHANNEL_METHODS,
  type Channel,
  expectAnswer,
  type Flow,
  findPending,
  isSentCode,
  repeatsFirstFactor,
  sendCode,
  takePending,
  typeOfChannel,
} from './flow.ts';
import { registrationOptions, supportsPasskeys, verifyRegistration } from './passkeys.ts';
import { newRecoveryCodes, RECOVERY_SET, setRecoveryCodes } from './recovery-codes.ts';
import { newSeed, seedUri, stepOf } from './totp.ts';

/** Long enough to install an app. */
const ENROLMENT_TIME = 10 * MINUTE;

export interface Enrolled extends Passed {
  factorId: string;
  /** With the first factor. */
  recoveryCodes?: string[];
}

interface Proved {
  secret: FactorSecret;
  method: string;
  counter?: number;
  recoveryCodes?: string[];
}

export function enrollableTypes(
  { reach, issuer }: Services,
  { mfa_factors, phone_message_types }: TenantSettings,
): FactorType[] {
  const works = { otp: true, email: true, passkey: supportsPasskeys(issuer), phone: phone_message_types.length > 0 };
  return FACTOR_TYPES.filter((type) => mfa_factors.includes(type) && works[type] && canDeliver(reach, type));
}

export async function offeredTypes(services: Services, login: Login): Promise<FactorType[]> {
  const types = enrollableTypes(services, await services.catalog.tenantSettings());
  return types.filter((type) => !repeatsFirstFactor(login, type));
}

export async function offersRecoveryCodes({ catalog }: Services): Promise<boolean> {
  return (await catalog.tenantSettings()).mfa_factors.includes('recovery-code');
}

/** An unclaimed account's factors would either lock out the address's owner, or have to give way to a reset link. */
export function requireMayEnrol(login: Login, grace = 0): void {
  if (isUnclaimed(login.user))
    throw new Declined('forbidden', 'Confirm your email address first, with the link that we sent to it.');
  requireFresh(login, grace);
}

async function requireOffered(services: Services, flow: Flow, type: FactorType, grace = 0): Promise<void> {
  requireMayEnrol(flow, grace);
  if (!(await offeredTypes(services, flow)).includes(type))
    throw new Declined('forbidden', 'That kind of second factor is not offered here.');
}

/** @param recoveryCodes For a caller that shows them now. They count once the factor is confirmed, if it is the first. */
export async function startTotp(
  services: Services,
  flow: Flow,
  recoveryCodes?: string[],
): Promise<{ secret: string; uri: string }> {
  const pending = await findPending(services, flow);
  // A reload must not void the code that has just been scanned.
  const begun = pending?.kind === 'seed' ? pending.seed : undefined;
  await requireOffered(services, flow, 'otp', begun ? ENROLMENT_TIME : 0);
  const seed = begun ?? newSeed();
  await expectAnswer(services, flow, { kind: 'seed', seed, recoveryCodes }, ENROLMENT_TIME);
  return { secret: seed.secret, uri: seedUri(seed, (await Wording.of(services)).site, loginName(flow.user)) };
}

export async function startSentCode(
  services: Services,
  flow: Flow,
  channel: Channel,
  typed: string,
  recoveryCodes?: string[],
): Promise<string> {
  await requireOffered(services, flow, typeOfChannel(channel));
  const address = channel === 'email' ? readEmail(typed) : (await readPhoneNumber(typed)).number;
  return sendCode(services, flow, { channel, address, recoveryCodes });
}

export async function startPasskey(services: Services, flow: Flow): Promise<object> {
  await requireOffered(services, flow, 'passkey');
  return registrationOptions(services, `enrol ${flow.id} ${flow.user.user_id}`, flow.user);
}

/** Whether an answer of this type would be to an enrolment, rather than to a factor that the user has. */
export async function isEnrolling(services: Services, flow: Flow, type: CodeAnswer['type']): Promise<boolean> {
  const pending = await findPending(services, flow);
  return type === 'otp' ? pending?.kind === 'seed' : pending?.kind === 'sent' && !pending.factorId;
}

export async function confirmEnrolment(
  services: Services,
  flow: Flow,
  answer: CodeAnswer | PasskeyAnswer,
): Promise<Enrolled> {
  const proved =
    answer.type === 'passkey'
      ? await provePasskey(services, flow, answer)
      : await guessCode(services, { userId: flow.user.user_id }, aboutFlow(flow), () =>
          proveCode(services, flow, answer),
        );
  if (!proved) throw wrongAnswer(answer);
  await requireOffered(services, flow, proved.secret.type, ENROLMENT_TIME);

  const [wording, givesCodes] = await Promise.all([Wording.of(services), offersRecoveryCodes(services)]);
  return changeOwnAccount(services, flow, async (change, user) => {
    // Asked again under the lock: the owner may have enrolled while somebody with only the password was at it.
    requireMayEnrol({ ...flow, user }, ENROLMENT_TIME);
    const factorId = await addFactor(change, user, proved.secret, proved.counter);
    const recoveryCodes =
      givesCodes && !user.hasFactor ? (proved.recoveryCodes ?? newRecoveryCodes(RECOVERY_SET)) : undefined;
    if (recoveryCodes) await setRecoveryCodes(change, user, recoveryCodes);
    await notify(change, wording, user, 'A second factor was added to your account');
    return { factorId, recoveryCodes, authentication: withSecondFactor(flow.authentication, proved.method) };
  });
}

async function provePasskey(
  services: Services,
  flow: Flow,
  { credential }: PasskeyAnswer,
): Promise<Proved | undefined> {
  const made = await verifyRegistration(services, `enrol ${flow.id} ${flow.user.user_id}`, credential);
  return made && { secret: { type: 'passkey', ...made.passkey }, method: made.method, counter: made.counter };
}

async function proveCode(services: Services, flow: Flow, answer: CodeAnswer): Promise<Proved | undefined> {
  const code = tidyCode(answer.code);
  let step: number | undefined;
  const taken = await takePending(services, flow, (pending) => {
    if (answer.type === 'sent')
      return pending.kind === 'sent' && !pending.factorId && isSentCode(services, pending, code, answer.handle);
    step = pending.kind === 'seed' ? stepOf(pending.seed, code) : undefined;
    return step !== undefined;
  });
  if (!taken) return undefined;
  const { recoveryCodes } = taken;
  // With its step, so that the code which enrolled it is already spent.
  if (taken.kind === 'seed')
    return { secret: { type: 'otp', ...taken.seed }, method: 'otp', counter: step, recoveryCodes };
  return {
    secret: { type: typeOfChannel(taken.channel), address: taken.address },
    method: CHANNEL_METHODS[taken.channel],
    recoveryCodes,
  };
}

export async function removeOwnFactor(services: Services, flow: Flow, id: string): Promise<void> {
  const wording = await Wording.of(services);
  await changeOwnAccount(services, flow, async (change, user) => {
    requireFresh({ ...flow, user });
    await removeFactor(change, user, id);
    await notify(change, wording, user, 'A second factor was removed from your account');
  });
}

export async function renewRecoveryCodes(services: Services, flow: Flow): Promise<string[]> {
  if (!(await offersRecoveryCodes(services))) throw new Declined('forbidden', 'Recovery codes are not offered here.');
  const codes = newRecoveryCodes(RECOVERY_SET);
  await changeOwnAccount(services, flow, async (change, user) => {
    requireFresh({ ...flow, user });
    await setRecoveryCodes(change, user, codes);
  });
  return codes;
}
