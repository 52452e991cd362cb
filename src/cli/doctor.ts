import type { Command } from 'commander';
import { examine } from './doctor/examine.ts';
import type { NamedFinding } from './doctor/finding.ts';
import { answer, JSON_OPTION, type JsonOption, table } from './output.ts';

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
  const findings = await examine();
  const count = (status: NamedFinding['status']): number => findings.filter((one) => one.status === status).length;
  const ok = count('fail') === 0;
  const rows = findings.flatMap(({ status, check, message, mend }) => [
    [status === 'fail' ? 'FAIL' : status, check, message],
    ...(mend ? [['', '', `-> ${mend}`]] : []),
  ]);
  const total = `Failures: ${count('fail')}. Warnings: ${count('warn')}.`;
  answer(options, { ok, findings }, [...table(rows), '', total]);
  if (!ok) process.exitCode = 1;
}
