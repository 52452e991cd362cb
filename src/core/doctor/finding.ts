export interface Finding {
  /** `skip` is for a check that needs something which another has found broken. */
  status: 'ok' | 'skip' | 'warn' | 'fail';
  message: string;
  mend?: string;
}

export interface NamedFinding extends Finding {
  check: string;
}

export const ok = (message: string): Finding => ({ status: 'ok', message });
export const skip = (message: string): Finding => ({ status: 'skip', message });
export const warn = (message: string, mend: string): Finding => ({ status: 'warn', message, mend });
export const fail = (message: string, mend: string): Finding => ({ status: 'fail', message, mend });

/** An `OperatorError` gives its cause in its first sentence, and the mend after it. */
export function failureFrom(text: string): Finding {
  const [, message = text, mend] = /^(.+?\.)\s+(.+)$/s.exec(text) ?? [];
  return { status: 'fail', message, mend };
}

/** The first few of what may be many. */
export function some(names: string[]): string {
  const shown = names.slice(0, 5).join(', ');
  return names.length > 5 ? `${shown} and ${names.length - 5} more` : shown;
}
