import { setTimeout } from 'node:timers/promises';
import type { Logger } from '../../platform/logger.ts';
import type { Settings } from '../../platform/settings.ts';
import type { DatabaseAccess } from '../../platform/storage.ts';
import type { NamedFinding } from './finding.ts';

const KEPT_MS = 30_000;
const PATIENCE_MS = 2000;

/** `keystead doctor`, as the running server sees itself. */
export class Checkup {
  #latest: { startedAt: number; findings: Promise<NamedFinding[]> } | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    private readonly access: DatabaseAccess,
  ) {}

  /** Undefined while the checks are still running, as they are for some seconds if the issuer does not answer. */
  async problems(): Promise<NamedFinding[] | undefined> {
    if (!this.#latest || performance.now() - this.#latest.startedAt > KEPT_MS)
      this.#latest = { startedAt: performance.now(), findings: this.#run() };
    const findings = await Promise.race([this.#latest.findings, setTimeout(PATIENCE_MS, undefined, { ref: false })]);
    return findings?.filter(({ status }) => status === 'warn' || status === 'fail');
  }

  async #run(): Promise<NamedFinding[]> {
    const { examine, examineWithout } = await import('./examine.ts');
    return examine(this.settings, this.log, this.access).catch((error: unknown) =>
      examineWithout(this.settings, error),
    );
  }
}
