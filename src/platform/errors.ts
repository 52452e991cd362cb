/** A failure that the operator can mend. Its message names the cause and the mend, and is shown without a stack. */
export class OperatorError extends Error {}

/** More work is waiting than a queue holds. The caller may try again shortly. */
export class Overloaded extends Error {}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Node reports a refused connection to a name with two addresses as an error without a message. */
export function errorMessage(error: unknown): string {
  return (error instanceof Error && error.message) || errorCode(error) || String(error);
}
