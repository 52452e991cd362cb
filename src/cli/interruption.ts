import { constants } from 'node:os';
import { errorCode } from '../platform/errors.ts';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const PATIENCE_MS = 25_000;

/**
 * Runs `work`, then `release`. On Ctrl-C, a closed pipe or a crash it runs `release` at once and ends the process,
 * which rolls back whatever the work has not committed.
 */
export async function releasingAfter<Result>(
  work: () => Promise<Result>,
  release: () => Promise<void>,
): Promise<Result> {
  let releasing: Promise<void> | undefined;
  let exiting: Promise<never> | undefined;
  const releaseOnce = (): Promise<void> => (releasing ??= release());
  const exitWith = (status: number): void => {
    const exit = (): never => process.exit(status);
    setTimeout(exit, PATIENCE_MS);
    exiting ??= releaseOnce().then(exit, exit);
  };
  const onSignal = (signal: (typeof SIGNALS)[number]): void => exitWith(128 + constants.signals[signal]);
  const onCrash = (error: Error): void => {
    if (!exiting && errorCode(error) !== 'EPIPE') console.error('keystead:', error);
    exitWith(1);
  };

  for (const signal of SIGNALS) process.on(signal, onSignal);
  process.on('uncaughtException', onCrash);
  try {
    return await work();
  } finally {
    // Work that failed because it was cut short has nothing to report.
    await (exiting ?? releaseOnce());
    await exiting;
    for (const signal of SIGNALS) process.off(signal, onSignal);
    process.off('uncaughtException', onCrash);
  }
}
