import { z } from 'zod';
import { describeFault, SAY_REQUIRED } from '../../core/directory/faults.ts';
import { unwrap } from '../../core/directory/fields.ts';
import { didYouMean } from '../../core/directory/suggestions.ts';
import { Refusal } from '../refusal.ts';

export function badQuery(path: PropertyKey[], message: string): Refusal {
  return new Refusal(400, 'invalid_query_string', `Query validation error: ${describeFault({ path, message })}`);
}

/** The parameters that are lists, and so may be repeated. */
export function listParameters(schema: z.ZodObject | undefined): string[] {
  return Object.entries(schema?.shape ?? {}).flatMap(([name, field]) =>
    unwrap(field) instanceof z.ZodArray ? [name] : [],
  );
}

/** An unknown parameter is refused: a caller whose filter was ignored might go on to delete all that it got. */
export function readQuery(schema: z.ZodObject = z.object(), query: unknown): unknown {
  const typed = Object.entries(query as Record<string, string | string[]>).map(([name, value]) => {
    if (!Object.hasOwn(schema.shape, name))
      throw badQuery([name.slice(0, 100)], `is not a parameter here${didYouMean(name, Object.keys(schema.shape))}`);
    return [name, asType(value, unwrap(schema.shape[name]))];
  });
  const { data, error } = schema.safeParse(Object.fromEntries(typed), SAY_REQUIRED);
  const issue = error?.issues[0];
  if (issue) throw badQuery(issue.path, issue.message);
  return data;
}

function asType(value: string | string[], expected: z.core.$ZodType): unknown {
  if (expected instanceof z.ZodArray) return [value].flat();
  if (expected instanceof z.ZodNumber && /^-?\d+$/.test(String(value))) return Number(value);
  // Python's client writes True and False.
  if (expected instanceof z.ZodBoolean && /^(true|false)$/i.test(String(value))) return /true/i.test(String(value));
  return value;
}
