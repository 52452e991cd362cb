import type { ZxcvbnFactory } from '@zxcvbn-ts/core';
import { MAX_PASSWORD_LENGTH } from '../directory/user-schema.ts';
import { Declined } from './declined.ts';

const MIN_LENGTH = 8;
/** zxcvbn's score for at least 10^8 guesses. */
const MIN_SCORE = 3;
/** The estimate runs on the main thread, and takes longer with every character. */
const JUDGED_LENGTH = 64;

const weak = (message: string): Declined => new Declined('weak_password', message);

/** Judges the passwords that users choose, by length and by how soon they would be guessed. */
export class PasswordStrength {
  #estimator: Promise<ZxcvbnFactory> | undefined;

  /** @param context What somebody who aims at this account would try first, such as its address. */
  async check(password: string, context: (string | null | undefined)[]): Promise<void> {
    if ([...password].length < MIN_LENGTH) throw weak(`The password must be at least ${MIN_LENGTH} characters long.`);
    if (password.length > MAX_PASSWORD_LENGTH)
      throw weak(`The password must be at most ${MAX_PASSWORD_LENGTH} characters long.`);
    this.#estimator ??= loadEstimator();
    const words = context
      .flatMap((text) => (text ? [text, ...text.split('@'), ...text.split(/[^\p{L}\d]+/u)] : []))
      .slice(0, 50);
    const { score } = (await this.#estimator).check(password.slice(0, JUDGED_LENGTH), words);
    if (score < MIN_SCORE)
      throw weak('The password is too easy to guess. Try a longer one, such as a few unrelated words.');
  }
}

/** The word lists take some 25 MB, so they wait for the first user who chooses a password. */
async function loadEstimator(): Promise<ZxcvbnFactory> {
  const [{ ZxcvbnFactory: Estimator }, { dictionary, adjacencyGraphs }] = await Promise.all([
    import('@zxcvbn-ts/core'),
    import('@zxcvbn-ts/language-common'),
  ]);
  return new Estimator({ dictionary, graphs: adjacencyGraphs, l33tMaxSubstitutions: 16 });
}
