import { describeFault, InvalidInput } from '../core/directory/faults.ts';
import { isDatabaseOutage } from '../platform/database/failures.ts';
import { errorMessage, OperatorError } from '../platform/errors.ts';

/** Only a fault of Keystead's own is shown with its stack. */
export function describeFailure(error: unknown): unknown {
  if (error instanceof OperatorError) return error.message;
  if (error instanceof InvalidInput) return describeFault(error);
  if (isDatabaseOutage(error))
    return `Lost the database: ${errorMessage(error).trim()}. Check that Postgres is running.`;
  return error;
}
