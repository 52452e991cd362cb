import { defineConfig } from 'vitest/config';
import { findNginx } from './test/support/programs.ts';

const shared = {
  setupFiles: 'test/support/clock.ts',
  // Generous, because nothing here measures speed: that is for bench/.
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
};

function projects(mode) {
  // The release checks install the package from the npm registry, so they have a command of their own.
  if (mode === 'release') return [{ name: 'release', include: ['test/release/*.check.ts'] }];
  const behindNginx = { name: 'behind nginx', include: ['test/compat/*.test.ts'], provide: { nginx: findNginx() } };
  return [{ name: 'keystead', include: ['test/**/*.test.ts'] }, ...(findNginx() ? [behindNginx] : [])];
}

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    maxWorkers: 2,
    projects: projects(mode).map((project) => ({ test: { ...shared, ...project } })),
  },
}));
