import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import pLimit from 'p-limit';
import { Overloaded } from './errors.ts';

const DEADLINE_MS = 10_000;
const IDLE_MS = 5 * 60_000;
const MAX_WAITING = 200;

/** Runs work whose cost a stranger's input decides: one piece at a time, off the main thread, and not for ever. */
export class Thread<Input, Output> implements Disposable {
  readonly #turn = pLimit(1);
  #isDisposed = false;
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;

  /** @param script Answers each message with one message. */
  constructor(private readonly script: URL) {}

  async run(input: Input): Promise<Output> {
    if (this.#turn.pendingCount >= MAX_WAITING) throw new Overloaded('too much work is waiting for a thread');
    return this.#turn(async () => {
      // A new thread would keep the process from ending.
      if (this.#isDisposed) throw new Overloaded('the server is stopping');
      clearTimeout(this.#idle);
      this.#worker ??= new Worker(this.script, { execArgv: [], resourceLimits: { maxOldGenerationSizeMb: 200 } });
      this.#worker.postMessage(input);
      try {
        const [output] = await once(this.#worker, 'message', { signal: AbortSignal.timeout(DEADLINE_MS) });
        this.#idle = setTimeout(() => this.#stop(), IDLE_MS).unref();
        return output;
      } catch (error) {
        this.#stop();
        throw error;
      }
    });
  }

  [Symbol.dispose](): void {
    this.#isDisposed = true;
    this.#stop();
  }

  #stop(): void {
    clearTimeout(this.#idle);
    void this.#worker?.on('error', () => undefined).terminate();
    this.#worker = undefined;
  }
}
