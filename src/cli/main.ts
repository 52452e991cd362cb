import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { packagePath } from '../platform/package-root.ts';

interface Entry {
  summary: string;
  /** `define` adds the arguments, options, subcommands and action. */
  load(): Promise<{ define(command: Command): void }>;
}

const COMMANDS: Record<string, Entry> = {
  start: { summary: 'run the server', load: () => import('./start.ts') },
  apply: { summary: 'apply a tenant file, and show what changes', load: () => import('./apply.ts') },
  export: { summary: 'print a tenant file of what there is now', load: () => import('./export.ts') },
  users: { summary: 'find, change, import and export users', load: () => import('./users.ts') },
  clients: { summary: 'manage apps and machines, their secrets and grants', load: () => import('./clients.ts') },
  apis: { summary: 'manage APIs and their scopes', load: () => import('./apis.ts') },
  roles: { summary: 'manage roles and their permissions', load: () => import('./roles.ts') },
  explain: { summary: 'say why a token is refused, or what one would hold', load: () => import('./explain.ts') },
  logs: { summary: 'search the audit log', load: () => import('./logs.ts') },
  keys: { summary: 'list, rotate and revoke keys', load: () => import('./keys.ts') },
  admin: { summary: 'get a locked-out administrator back in', load: () => import('./admin.ts') },
  backup: { summary: 'write the whole database to a file', load: () => import('./backup.ts') },
  restore: { summary: 'put a backup into the database', load: () => import('./restore.ts') },
  doctor: { summary: 'check the installation, and say how to mend what is wrong', load: () => import('./doctor.ts') },
  cert: { summary: 'make an https certificate for local development', load: () => import('./cert.ts') },
};

export async function main(argv: string[]): Promise<void> {
  const { version, description } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));
  const program = new Command('keystead').description(description).version(version).showHelpAfterError();

  // Only the command that is named is loaded, so that --help is instant.
  const named = argv[2] === 'help' ? argv[3] : argv[2];
  for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    if (name === named) (await load()).define(command);
  }

  try {
    await program.parseAsync(argv);
  } catch (error) {
    console.error('keystead:', (await import('./failures.ts')).describeFailure(error));
    process.exitCode = 1;
  }
}
