import { afterEach, vi } from 'vitest';

/** Moves `Date` on, for the test and for any server in its process. Timers keep running in real time. */
export function advance(seconds) {
  const target = Date.now() + seconds * 1000;
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'] });
  vi.setSystemTime(target);
}

afterEach(() => {
  vi.useRealTimers();
});
