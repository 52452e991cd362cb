import type { NewPassword } from '../core/directory/users.ts';
import { hashNewPassword } from '../core/signin/new-password.ts';
import { OperatorError } from '../platform/errors.ts';
import { randomId } from '../platform/random.ts';
import type { Session } from './session.ts';

const MAX_INPUT_BYTES = 1024 * 1024;

/** There is no option that takes the password itself, since other users of the machine could read it. */
export const PASSWORD_OPTION = [
  '--password-stdin',
  'read the password from standard input, and do not make one up',
] as const;

export interface PasswordOption {
  passwordStdin?: boolean;
}

export async function readStandardInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    size += chunk.length;
    if (size > MAX_INPUT_BYTES)
      throw new OperatorError(`Standard input is larger than the limit of ${MAX_INPUT_BYTES} bytes.`);
    chunks.push(chunk);
  }
  const text = new TextDecoder().decode(Buffer.concat(chunks));
  if (/[\0\uFFFD]/.test(text)) throw new OperatorError('Standard input is not UTF-8 text.');
  return text.replace(/\r?\n$/, '');
}

/** `generated` is the password if Keystead chose it, and so must show it. */
export async function obtainPassword(
  { passwords }: Session,
  { passwordStdin }: PasswordOption,
): Promise<{ hashed: NewPassword; generated?: string }> {
  const password = passwordStdin ? await readStandardInput() : randomId();
  return { hashed: await hashNewPassword(passwords, password), generated: passwordStdin ? undefined : password };
}
