import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { findNginx } from './test/support/programs.ts';

const shared = {
  setupFiles: 'test/support/clock.ts',
  // A worker loads the server once and keeps it for its next files, so a test must undo what it does to the process.
  isolate: false,
  // Generous, because nothing here measures speed: that is for bench/.
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
};

// For files that need a process in which nothing has run. oidc-provider gives some warnings once only.
const OWN_PROCESS = ['test/provider-contract.test.ts'];

function projects(mode) {
  // The release checks install the package from the npm registry, so they run only when they are asked for.
  const release = {
    name: 'release',
    include: ['test/release/*.check.ts'],
    isolate: true,
    provide: { isThorough: mode === 'release' },
  };
  if (mode === 'release') return [release];
  // These need Debian's Postgres and PgBouncer, and have bounds in seconds, so they never run beside the others.
  if (mode === 'faults') return [{ name: 'faults', include: ['test/faults/*.fault.ts'] }];
  const behindNginx = { name: 'behind nginx', include: ['test/compat/*.test.ts'], provide: { nginx: findNginx() } };
  return [
    ...(mode === 'all' ? [release] : []),
    { name: 'own process', include: OWN_PROCESS, isolate: true },
    { name: 'keystead', include: ['test/**/*.test.ts'], exclude: OWN_PROCESS },
    ...(findNginx() ? [behindNginx] : []),
  ];
}

/** Projects start in the order above and not by name, so that no long file is left to run alone at the end. */
class InListedOrder extends BaseSequencer {
  async sort(files) {
    const place = ({ project }) => this.ctx.projects.indexOf(project);
    return (await super.sort(files)).sort((a, b) => place(a) - place(b));
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    // Tests also wait, for Postgres, for browsers and for the floor under an answer's time.
    maxWorkers: mode === 'faults' ? 2 : 3,
    sequence: { sequencer: InListedOrder },
    projects: projects(mode).map((project) => ({ test: { ...shared, ...project } })),
  },
}));
