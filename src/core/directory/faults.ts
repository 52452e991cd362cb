import { z } from 'zod';

/** A refused request to the directory. `path` leads to the field at fault, if one is. */
export class InvalidInput extends Error {
  constructor(
    readonly path: PropertyKey[],
    message: string,
  ) {
    super(message);
  }
}

/** The thing that the request is about does not exist. One that it only mentions is a plain `InvalidInput`. */
export class NotFound extends InvalidInput {
  constructor(
    readonly thing: string,
    name: string,
  ) {
    super([], `The ${thing} "${name.slice(0, 300)}" does not exist.`);
  }
}

export class Conflict extends InvalidInput {}

export class Forbidden extends InvalidInput {}

export function describeFault({ path, message }: Pick<InvalidInput, 'path' | 'message'>): string {
  return path.length > 0 ? `${z.core.toDotPath(path)}: ${message}` : message;
}

/** Zod's own words for a missing field are about types. */
export const SAY_REQUIRED: z.core.ParseContext<z.core.$ZodIssue> = {
  error: (issue) => (issue.input === undefined ? 'is required' : undefined),
};

export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const { data, error } = schema.safeParse(input, SAY_REQUIRED);
  const issue = error?.issues[0];
  if (issue) throw new InvalidInput(issue.path, issue.message);
  return data as z.output<Schema>;
}
