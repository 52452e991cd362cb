import { setTimeout } from 'node:timers/promises';

const EVEN_TIME_MS = 250;

/** For work that differs by whether an address has an account. It takes a few writes, and the answer waits far longer. */
export async function evenly<Result>(work: () => Promise<Result>): Promise<Result> {
  const floor = setTimeout(EVEN_TIME_MS);
  try {
    return await work();
  } finally {
    await floor;
  }
}
