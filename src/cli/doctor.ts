import type { Command } from 'commander';
import { examine, examineWithout } from '../core/doctor/examine.ts';
import { failureFrom, type NamedFinding, ok } from '../core/doctor/finding.ts';
import { errorMessage } from '../platform/errors.ts';
import { loadEnvironment, parseSettings, type Settings } from '../platform/settings.ts';
import { answer, JSON_OPTION, type JsonOption, table } from './output.ts';
import { atSite } from './site.ts';

export function define(command: Command): void {
  command
    .option(...JSON_OPTION)
    .addHelpText(
      'after',
      "\nRun it with the server's settings. It changes nothing, and calls only ISSUER and the database.\nThe exit status is 1 if a check fails; a warning does not count.",
    )
    .action(doctor);
}

async function doctor(options: JsonOption): Promise<void> {
  const findings = await examineHere();
  const count = (status: NamedFinding['status']): number => findings.filter((one) => one.status === status).length;
  const passes = count('fail') === 0;
  const rows = findings.flatMap(({ status, check, message, mend }) => [
    [status === 'fail' ? 'FAIL' : status, check, message],
    ...(mend ? [['', '', `-> ${mend}`]] : []),
  ]);
  const total = `Failures: ${count('fail')}. Warnings: ${count('warn')}.`;
  answer(options, { ok: passes, findings }, [...table(rows), '', total]);
  if (!passes) process.exitCode = 1;
}

async function examineHere(): Promise<NamedFinding[]> {
  const findings: NamedFinding[] = [];
  let settings: Settings;
  try {
    settings = parseSettings(
      await loadEnvironment((note) => findings.push({ check: 'env-file', ...failureFrom(note), status: 'warn' })),
    );
  } catch (error) {
    // Without settings there is no knowing which issuer and which database are meant.
    const faults = errorMessage(error).split('\n').map(failureFrom);
    return [
      ...findings,
      ...faults.map((fault) => ({
        check: 'settings',
        ...fault,
        mend: fault.mend ?? 'Correct it in the environment or in .env.',
      })),
    ];
  }
  findings.push({ check: 'settings', ...ok('The settings are valid.') });

  const rest = await atSite(settings, ({ log, access }) => examine(settings, log, access)).catch((error: unknown) =>
    examineWithout(settings, error),
  );
  return [...findings, ...rest];
}
