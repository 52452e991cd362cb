import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { isDatabaseOutage } from '../platform/database/failures.ts';
import { errorMessage, OperatorError } from '../platform/errors.ts';
import { packagePath } from '../platform/package-root.ts';

export async function main(argv: string[]): Promise<void> {
  const { version, description } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));
  const program = new Command('keystead').description(description).version(version).showHelpAfterError();

  // Each command is loaded only when it runs, so that --help is instant.
  program
    .command('start')
    .description('run the server')
    .addHelpText(
      'after',
      `\nSettings come from the environment or from .env. They are listed in\n${packagePath('.env.example')}`,
    )
    .action(async () => (await import('./start.ts')).start());

  program
    .command('cert')
    .description('make an https certificate for local development, and say how to trust it')
    .argument('[hosts...]', "names to cover besides localhost and the issuer's")
    .option('--out <folder>', 'where to write it (default: DATA_DIR/tls)')
    .option('--force', 'replace one that exists')
    .option('--json', 'print the paths as JSON')
    .action(async (hosts, options) => (await import('./cert.ts')).cert(hosts, options));

  try {
    await program.parseAsync(argv);
  } catch (error) {
    console.error('keystead:', explain(error));
    process.exitCode = 1;
  }
}

/** Only a fault of Keystead's own is shown with its stack. */
function explain(error: unknown): unknown {
  if (error instanceof OperatorError) return error.message;
  if (isDatabaseOutage(error))
    return `Lost the database: ${errorMessage(error).trim()}. Check that Postgres is running.`;
  return error;
}
