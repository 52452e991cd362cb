// What the short commands on users, clients, APIs and roles have in common.
import { type Command, InvalidArgumentError } from 'commander';
import { stringify } from 'yaml';
import type { Change } from '../core/directory/change.ts';
import { didYouMean } from '../core/directory/suggestions.ts';
import { describeEdits } from './edits.ts';
import { answer, JSON_OPTION, type JsonOption } from './output.ts';
import { inSession, type Session } from './session.ts';

export function subcommand(parent: Command, usage: string, summary: string): Command {
  return parent
    .command(usage)
    .description(summary)
    .option(...JSON_OPTION);
}

/** Prints one thing. */
export function show(options: JsonOption, read: (session: Session) => Promise<object>): Promise<void> {
  return inSession(async (session) => {
    const thing = await read(session);
    answer(options, thing, stringify(thing, { lineWidth: 0 }).trimEnd().split('\n'));
  });
}

/** Makes a change and prints what it did, and then whatever `work` returns: ids and secrets that were made. */
export async function report(
  session: Session,
  options: JsonOption,
  work: (change: Change) => Promise<Record<string, string | undefined>> | Promise<void>,
): Promise<void> {
  const { made, edits, events } = await session.change(async (change) => ({
    made: (await work(change)) ?? {},
    edits: change.edits,
    events: change.events,
  }));
  const done = edits.length > 0 ? describeEdits(edits) : events.map(({ description }) => `${description}.`);
  const results = Object.entries(made).flatMap(([name, value]) =>
    value ? [`${name}: ${value}${/secret$|^password$/.test(name) ? '   (shown only this once)' : ''}`] : [],
  );
  answer(options, { ...made, changes: edits }, [
    ...(done.length > 0 ? done : ['No changes.']),
    ...(results.length > 0 ? ['', ...results] : []),
  ]);
}

export function edit(options: JsonOption, work: Parameters<typeof report>[2]): Promise<void> {
  return inSession((session) => report(session, options, work));
}

/** Without the options that were not given. */
export function given<Fields extends object>(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Fields;
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('It must be a number from 1 to 999999.');
  return Number(text);
}

const SECONDS = new Map([
  ['s', 1],
  ['m', 60],
  ['h', 3600],
  ['d', 86_400],
]);

/** To seconds. */
export function duration(text: string): number {
  const [, count, unit = ''] = /^(\d{1,9})([smhd])$/.exec(text) ?? [];
  if (!count) throw new InvalidArgumentError('It must be a time with its unit, such as 90s, 15m, 12h or 7d.');
  return Number(count) * (SECONDS.get(unit) ?? 0);
}

/** For `--set field=value`: the fields of a tenant file, each value read as JSON if it is JSON. */
export function assignment(known: string[]): (text: string, earlier?: object) => object {
  return (text, earlier = {}) => {
    const [name = '', ...rest] = text.split('=');
    if (rest.length === 0) throw new InvalidArgumentError('It must be field=value.');
    if (!known.includes(name))
      throw new InvalidArgumentError(
        `There is no field ${name}${didYouMean(name, known) || '.'} The fields are ${known.join(', ')}.`,
      );
    return { ...earlier, [name]: readValue(rest.join('=')) };
  };
}

function readValue(text: string): unknown {
  try {
    // A phone number stays text, since JSON has no leading plus.
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export const SET_OPTION = [
  '--set <field=value>',
  'any field of a tenant file; the value may be JSON. May be repeated',
] as const;
