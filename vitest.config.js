import { defineConfig } from 'vitest/config';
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
  // The release checks install the package from the npm registry, so they have a command of their own.
  if (mode === 'release') return [{ name: 'release', include: ['test/release/*.check.ts'] }];
  const behindNginx = { name: 'behind nginx', include: ['test/compat/*.test.ts'], provide: { nginx: findNginx() } };
  return [
    { name: 'own process', include: OWN_PROCESS, isolate: true },
    { name: 'keystead', include: ['test/**/*.test.ts'], exclude: OWN_PROCESS },
    ...(findNginx() ? [behindNginx] : []),
  ];
}

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    maxWorkers: 2,
    projects: projects(mode).map((project) => ({ test: { ...shared, ...project } })),
  },
}));
