// A name, and then a quoted value, which may span lines, or else the rest of the line.
const ASSIGNMENT =
  /[^\S\n]*(?:export[^\S\n]+)?(?<name>[^\s=#:]+)[^\S\n]*=[^\S\n]*(?<quoted>"[^"]*"|'[^']*'|`[^`]*`)?(?<rest>[^\n]*)/y;

export interface Assignment {
  line: number;
  name: string;
  /** As Node's own --env-file reads it. */
  value: string;
  isQuoted: boolean;
  /** What follows the value on its line, untrimmed: a comment, or something that is ignored. */
  after: string;
}

/** A line that is neither blank, a comment, nor an assignment. */
export interface Stray {
  line: number;
  text: string;
}

/** Not `util.parseEnv`, which gives no line numbers and takes the next line for the value of `NAME= `. */
export function splitEnvFile(text: string): (Assignment | Stray)[] {
  const entries: (Assignment | Stray)[] = [];
  const pattern = new RegExp(ASSIGNMENT);
  for (let start = 0, line = 1; start < text.length; ) {
    pattern.lastIndex = start;
    const match = pattern.exec(text);
    const whole = match?.[0] ?? text.slice(start).split('\n', 1).join('');
    const { name, quoted, rest = '' } = match?.groups ?? {};
    if (name) entries.push({ line, name, ...(quoted ? quotedValue(quoted, rest) : bareValue(rest)) });
    else if (!/^\s*(#|$)/.test(whole)) entries.push({ line, text: whole.trim() });
    start += whole.length + 1;
    line += whole.split('\n').length;
  }
  return entries;
}

type Value = Pick<Assignment, 'value' | 'isQuoted' | 'after'>;

function quotedValue(quoted: string, after: string): Value {
  const inner = quoted.slice(1, -1);
  return { value: quoted.startsWith('"') ? inner.replaceAll('\\n', '\n') : inner, isQuoted: true, after };
}

function bareValue(rest: string): Value {
  // After a quote that is never closed, a # starts no comment.
  const value = (/^["'`]/.test(rest) ? rest : rest.split('#', 1).join('')).trimEnd();
  return { value, isQuoted: false, after: rest.slice(value.length) };
}
