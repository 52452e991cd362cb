// Passing a second factor that the user already has.
import { recordEvents } from '../audit/audit.ts';
import type { Services } from '../services.ts';
import { type Authentication, type Login, withSecondFactor } from '../signin/authentication.ts';
import { guessCode, tidyCode } from '../signin/code-attempts.ts';
import { Declined } from '../signin/declined.ts';
import { type Factor, listFactors, useFactor } from './factor-store.ts';
import {
  aboutFlow,
  CHANNEL_METHODS,
  type Channel,
  type Flow,
  isSentCode,
  repeatsFirstFactor,
  sendCode,
  takePending,
  typeOfChannel,
} from './flow.ts';
import { verifyAssertion } from './passkeys.ts';
import { spendRecoveryCode } from './recovery-codes.ts';
import { resumeFactors } from './suspension.ts';
import { stepOf } from './totp.ts';

export type CodeAnswer = { type: 'otp'; code: string } | { type: 'sent'; code: string; handle?: string };
export type PasskeyAnswer = { type: 'passkey'; credential: string };
export type Answer = CodeAnswer | PasskeyAnswer | { type: 'recovery'; code: string; successor?: string };

export interface Passed {
  authentication: Authentication;
  /** Absent for a recovery code. */
  factorId?: string;
}

type Verdict = { method: string; factorId?: string } | undefined;

/** A factor of a type that has since been switched off stays usable. The other choices are a lockout or a way round it. */
export async function usableFactors({ db, vault, issuer }: Services, flow: Login): Promise<Factor[]> {
  return (await listFactors(db, vault, flow.user.user_id)).filter(
    (factor) =>
      !factor.suspended &&
      !repeatsFirstFactor(flow, factor.type) &&
      (factor.type !== 'passkey' || factor.domain === issuer.hostname),
  );
}

export async function sendChallenge(
  services: Services,
  flow: Flow,
  factorId: string,
  channel: Channel,
): Promise<string> {
  const factor = (await usableFactors(services, flow)).find(({ id }) => id === factorId);
  if (!factor || !('address' in factor) || factor.type !== typeOfChannel(channel))
    throw new Declined('invalid', 'No code can be sent to that factor.');
  return sendCode(services, flow, { channel, address: factor.address, factorId });
}

export function wrongAnswer({ type }: Pick<Answer, 'type'>): Declined {
  return new Declined(
    'wrong',
    type === 'passkey' ? 'That passkey was not accepted.' : 'That code is wrong, has expired or has been used.',
  );
}

export async function passSecondFactor(services: Services, flow: Flow, answer: Answer): Promise<Passed> {
  const about = aboutFlow(flow);
  // A signature cannot be guessed, so a passkey still works when the codes have run out.
  const verdict =
    answer.type === 'passkey'
      ? await checkPasskey(services, flow, answer)
      : await guessCode(services, { userId: flow.user.user_id }, about, () =>
          checkCode(services, flow, { ...answer, code: tidyCode(answer.code) }),
        );
  if (!verdict) {
    services.events.add({
      ...about,
      type: 'wrongSecondFactor',
      description: 'Wrong second factor',
      details: { answer: answer.type },
    });
    throw wrongAnswer(answer);
  }
  const { method, factorId } = verdict;
  // Whoever knows the password that a link set has now shown more than the mailbox.
  if (flow.authentication.methods[0] === 'pwd') await resumeFactors(services.db, flow.user.user_id);
  const type = factorId ? 'secondFactor' : 'recovery';
  const description = factorId ? 'Passed a second factor' : 'Used a recovery code';
  await recordEvents(services.db, [{ ...about, type, description, details: { method, factor: factorId } }]);
  return { authentication: withSecondFactor(flow.authentication, method), factorId };
}

async function checkPasskey(services: Services, flow: Flow, { credential }: PasskeyAnswer): Promise<Verdict> {
  const assertion = await verifyAssertion(services, flow.id, credential, flow.user.user_id);
  return assertion && { method: assertion.method, factorId: assertion.factor.id };
}

async function checkCode(services: Services, flow: Flow, answer: Exclude<Answer, PasskeyAnswer>): Promise<Verdict> {
  const { db, vault } = services;
  if (answer.type === 'recovery') {
    return (await spendRecoveryCode(db, vault, flow.user.user_id, answer.code, answer.successor))
      ? { method: 'recovery' }
      : undefined;
  }
  const factors = await usableFactors(services, flow);
  if (answer.type === 'otp') {
    for (const factor of factors) {
      const step = factor.type === 'otp' ? stepOf(factor, answer.code) : undefined;
      if (step !== undefined)
        return (await useFactor(db, factor.id, step)) ? { method: 'otp', factorId: factor.id } : undefined;
    }
    return undefined;
  }
  const sent = await takePending(
    services,
    flow,
    (pending) =>
      pending.kind === 'sent' &&
      factors.some(({ id }) => id === pending.factorId) &&
      isSentCode(services, pending, answer.code, answer.handle),
  );
  if (sent?.kind !== 'sent' || !sent.factorId || !(await useFactor(db, sent.factorId))) return undefined;
  return { method: CHANNEL_METHODS[sent.channel], factorId: sent.factorId };
}
