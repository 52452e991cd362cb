import { stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Evidence, Verdict } from '../evidence.ts';
import { type Finding, ok, warn } from '../finding.ts';

const IN_DATA_DIR = ['encryption.key', 'postgres.password', 'postgres'];
const OTHERS_READ_OR_WRITE = 0o006;
const OTHERS_ENTER = 0o001;

/** A group's access passes: that is how keys are commonly shared with a service. */
export async function checkFileModes({ settings }: Evidence): Promise<Verdict> {
  const { DATABASE_URL, DATA_DIR, TLS_KEY_FILE } = settings;
  const paths = [
    resolve('.env'),
    ...(TLS_KEY_FILE ? [TLS_KEY_FILE] : []),
    ...(DATABASE_URL ? [] : IN_DATA_DIR.map((name) => join(DATA_DIR, name))),
  ];
  const findings: Finding[] = [];
  for (const path of paths) {
    const mode = await modeOf(path);
    if (!(mode & OTHERS_READ_OR_WRITE)) continue;
    const exposure =
      (await modeOf(dirname(path))) & OTHERS_ENTER ? 'open to every user here' : 'guarded only by its folder';
    findings.push(
      warn(`${path} has mode ${mode.toString(8)}, so any secret in it is ${exposure}.`, `chmod go-rwx '${path}'`),
    );
  }
  return findings.length > 0 ? findings : ok('No file with secrets is open to other users.');
}

/** Zero for what is not there. */
async function modeOf(path: string): Promise<number> {
  return ((await stat(path).catch(() => undefined))?.mode ?? 0) & 0o777;
}
