import { errorMessage } from '../../platform/errors.ts';

const MAX_CAUSES = 4;

/** A login at an upstream provider that did not succeed. Its message is exact, and so for administrators alone. */
export class UpstreamFailure extends Error {
  constructor(
    readonly kind: 'cancelled' | 'unreachable' | 'refused',
    message: string,
  ) {
    super(message.slice(0, 1000));
  }
}

/** Libraries wrap the error that says what went wrong in one that does not. */
export function asFailure(error: unknown, kind: UpstreamFailure['kind']): UpstreamFailure {
  const words: unknown[] = [];
  for (let cause = error, depth = 0; cause instanceof Error && depth < MAX_CAUSES; cause = cause.cause, depth++) {
    if (cause instanceof UpstreamFailure) return cause;
    const { error: code, error_description } = cause as { error?: unknown; error_description?: unknown };
    words.push(errorMessage(cause), code, error_description);
    if (cause.cause instanceof Response) words.push(`status ${cause.cause.status}`);
    // GitHub refuses with status 200.
    words.push((cause.cause as { body?: { error?: unknown } } | undefined)?.body?.error);
  }
  return new UpstreamFailure(kind, [...new Set(words)].filter((word) => typeof word === 'string').join(': '));
}
