import { parseEnv } from 'node:util';
import { distance } from 'fastest-levenshtein';
import { type Assignment, type Stray, splitEnvFile } from './lines.ts';

const CURLY_QUOTED = /^[“”„‘’‚«]([^“”„‘’‚«»]*)[“”‘’»]\s*(#.*)?$/;
const QUOTE_FIRST = /^["'`“”„‘’‚«]/;
const WHERE_THE_DATA_IS = ['DATA_DIR', 'DATABASE_URL'];

export interface EnvFile {
  values: Record<string, string>;
  /** What is not read as its author probably meant. No value is quoted, since it may be a secret. */
  notes: string[];
}

/**
 * Reads the text of a `.env`. A slip is mended where that cannot move a working server to other data or other
 * secrets, and is otherwise noted: a line that is ignored today must not start to act after an upgrade.
 * @param settings Keystead's own names. Others may be for a tenant file's markers, or for another program.
 */
export function readEnvFile(text: string, settings: string[]): EnvFile {
  const values = new Map<string, string>();
  const notes: string[] = [];
  const asNodeReads = parseEnv(text);
  for (const entry of splitEnvFile(text)) {
    const note = (fault: string | undefined): unknown => fault && notes.push(`.env, line ${entry.line}: ${fault}`);
    if ('text' in entry) {
      note(describeStray(entry, settings));
      continue;
    }
    const { name } = entry;
    if (WHERE_THE_DATA_IS.includes(name) && !(name in asNodeReads)) {
      note(`${name} is ignored, because of white space before it or at the end of the line above. Remove that.`);
      continue;
    }
    const isSetting = settings.includes(name);
    const assignment = isSetting ? mended(entry) : entry;
    const meant = isSetting ? undefined : settingLike(name, settings);
    if (meant) note(`${name} is not a setting of Keystead. Did you mean ${meant}?`);
    if (isSetting && values.has(name) && values.get(name) !== assignment.value)
      note(`${name} is set again, and this line wins. Remove one of the two.`);
    note(describeValue(assignment, isSetting));
    values.set(name, assignment.value);
  }
  const folder = asNodeReads.DATA_DIR;
  if (folder && values.has('DATA_DIR') && values.get('DATA_DIR') !== folder) {
    notes.push('.env: DATA_DIR has odd white space, which is taken as part of it. Put its value in quotes.');
    values.set('DATA_DIR', folder);
  }
  return { values: Object.fromEntries(values), notes };
}

function mended(assignment: Assignment): Assignment {
  const { name, value, isQuoted, after } = assignment;
  // A folder may exist under the name with the quotes in it, and hold the data.
  if (isQuoted || name === 'DATA_DIR') return assignment;
  const curly = CURLY_QUOTED.exec(value + after);
  if (curly) return { ...assignment, value: curly[1] ?? '', isQuoted: true, after: '' };
  if (name !== 'ADMIN_PASSWORD' || !value) return assignment;
  // As in a shell, only a # after a space starts a comment.
  return { ...assignment, value: (value + after).split(/\s#/, 1).join('').trimEnd(), after: '' };
}

function describeValue({ name, value, isQuoted, after }: Assignment, isSetting: boolean): string | undefined {
  if (isQuoted && !/^\s*(#|$)/.test(after))
    return `the value of ${name} ends at its second quote, and the rest is ignored. Put it in quotes of another kind.`;
  if (!isQuoted && QUOTE_FIRST.test(value))
    return `the quotes of ${name} are curly or not closed, and so are part of its value. Use a pair of straight ones.`;
  if (!isQuoted && (value ? /^#/ : /^#\S/).test(after))
    return `the value of ${name} ends at the #. If that is part of it, put the value in single quotes.`;
  if (isSetting && !isQuoted && /\$\{\w+/.test(value))
    return `variables in ${name} are not expanded. Write the value out.`;
  return undefined;
}

function describeStray({ text }: Stray, settings: string[]): string {
  const word = /^(?:-\s*|export\s+|set\s+|\$env:)?["']?(\w+)/i.exec(text)?.[1] ?? '';
  const name = settingLike(word, settings);
  return name
    ? `this line is ignored. Write it as ${name}=value.`
    : 'this line is not NAME=value, and is ignored. Correct it, or put a # before it.';
}

function settingLike(given: string, settings: string[]): string | undefined {
  const plain = (name: string): string => name.toUpperCase().replace(/^KEYSTEAD|[^A-Z\d]/g, '');
  const wanted = plain(given);
  const slips = (name: string): number => distance(wanted, plain(name));
  const isSwap = (name: string): boolean => [...wanted].sort().join() === [...plain(name)].sort().join();
  const [nearest] = settings.toSorted((one, other) => slips(one) - slips(other));
  return nearest && slips(nearest) <= (nearest.length > 8 || isSwap(nearest) ? 2 : 1) ? nearest : undefined;
}
