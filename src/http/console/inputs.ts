// Between a schema's values and the text of a form.
import { InvalidInput } from '../../core/directory/faults.ts';
import type { Fields } from '../input.ts';
import type { Group, Input } from './blocks.ts';
import type { Visit } from './page.ts';

const MULTI_LINE = ['long', 'lines', 'json'];

/** An input's value as a browser would send it back untouched. */
export function asText(input: Input): string {
  if (input.kind === 'switch') return input.value ? 'on' : '';
  if (input.kind === 'checks') return (input.value ?? []).toSorted().join('\n');
  if (input.kind === 'lines') return (input.value ?? []).join('\n');
  if (input.kind === 'json') return JSON.stringify(input.value ?? {}, null, 2);
  return String(input.value ?? '').replace(/\r\n?|\n/g, MULTI_LINE.includes(input.kind) ? '\n' : '');
}

/** The values of the ticked boxes whose names start with `name` and a colon. */
export function ticked({ request }: Visit, name: string): string[] {
  return Object.keys((request.body ?? {}) as Fields).flatMap((key) =>
    key.startsWith(`${name}:`) ? [key.slice(name.length + 1)] : [],
  );
}

const unixLines = (text: string): string => text.replaceAll('\r\n', '\n');

export function postedText(visit: Visit, { kind, name }: Input): string {
  if (kind === 'file') return '';
  return kind === 'checks' ? ticked(visit, name).sort().join('\n') : unixLines(visit.posted(name));
}

function parse(input: Input, text: string): unknown {
  const path = input.name.split('.');
  switch (input.kind) {
    case 'switch':
      return text !== '';
    case 'checks':
    case 'lines':
      return text
        .split('\n')
        .map((line) => line.trim())
        .filter(Boolean);
    case 'number':
      if (!/^\d{1,15}$/.test(text.trim())) throw new InvalidInput(path, 'must be a whole number');
      return Number(text);
    case 'json':
      return parseObject(path, text);
    default:
      if ('required' in input && input.required && !text.trim()) throw new InvalidInput(path, 'is required');
      return input.kind === 'password' ? text : text.trim();
  }
}

function parseObject(path: string[], text: string): object {
  try {
    const value: unknown = JSON.parse(text.trim() || '{}');
    if (typeof value === 'object' && value && !Array.isArray(value)) return value;
  } catch {
    // Said below.
  }
  throw new InvalidInput(path, 'must be a JSON object, such as {"plan": "gold"}');
}

function collect(visit: Visit, inputs: Input[]): Fields {
  const values: Fields = {};
  for (const input of inputs) {
    const [name = '', inner] = input.name.split('.');
    const value = parse(input, postedText(visit, input));
    values[name] = inner ? { ...(values[name] as Fields), [inner]: value } : value;
  }
  return values;
}

/** What was posted, shaped for the service that checks it. */
export function readForm<Shape = Fields>(visit: Visit, groups: Group[]): Shape {
  return collect(
    visit,
    groups.flatMap(({ inputs }) => inputs),
  ) as Shape;
}

export function wasShown(visit: Visit, { name }: Input): string {
  return unixLines(visit.posted(`was.${name}`));
}

/** Only what differs from what the form showed, so that saving does not undo a colleague's change to another field. */
export function readChanges<Shape = Fields>(visit: Visit, groups: Group[]): Shape {
  const changed = groups
    .flatMap(({ inputs }) => inputs)
    .filter((input) => postedText(visit, input) !== wasShown(visit, input));
  return collect(visit, changed) as Shape;
}

/** Shows a fault that has no field, or one that the form does not have, at this one. */
export async function faultAt<Result>(name: string, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    throw error instanceof InvalidInput ? Object.assign(error, { path: [name] }) : error;
  });
}

/** For a query: if it is at fault, its form says so and the page goes on without an answer. */
export async function tryQuery<Result>(visit: Visit, work: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    visit.problem = { form: '', path: error.path, message: error.message };
    visit.reply.code(400);
    return undefined;
  }
}
