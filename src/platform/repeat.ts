import { setTimeout } from 'node:timers/promises';
import type { Logger } from './logger.ts';

/** Runs `work` after every pause until disposed of, which waits for a run in progress. A failure is logged. */
export function repeat(
  what: string,
  pauseMs: number,
  log: Logger,
  work: (stop: AbortSignal) => Promise<void>,
): AsyncDisposable {
  const stopper = new AbortController();
  const { signal } = stopper;
  const loop = (async () => {
    while (await setTimeout(pauseMs, true, { signal }).catch(() => false)) {
      await work(signal).catch((err: unknown) => log.warn({ err }, `could not ${what}`));
    }
  })();
  return {
    [Symbol.asyncDispose]() {
      stopper.abort();
      return loop;
    },
  };
}
