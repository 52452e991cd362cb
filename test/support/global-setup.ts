import { mkdtempDisposable } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { EmbeddedCluster } from '../../src/platform/embedded/cluster.ts';
import { DataFolder } from '../../src/platform/embedded/data-folder.ts';
import { findChromium } from './find-chromium.ts';

const NO_CHROMIUM = 'No Chromium was found. Install it, or set CHROMIUM_PATH.';

/** One real Postgres for the whole run. Each test file makes databases of its own in it. */
export default async function setup(project) {
  const chromium = findChromium();
  if (!chromium && process.env.CI) throw new Error(`${NO_CHROMIUM} In CI the browser tests must run.`);

  const cleanup = new AsyncDisposableStack();
  const scratch = cleanup.use(await mkdtempDisposable(join(tmpdir(), 'keystead-test-')));
  const folder = cleanup.use(await DataFolder.lock(join(scratch.path, 'data')));
  const cluster = cleanup.use(await EmbeddedCluster.start(folder, pino({ level: 'error' })));
  project.provide('postgresUrl', cluster.url);
  project.provide('scratch', scratch.path);

  return async () => {
    await cleanup.disposeAsync();
    const rule = '!'.repeat(80);
    if (!chromium) console.warn(`\n${rule}\nTHE BROWSER TESTS WERE SKIPPED. ${NO_CHROMIUM}\n${rule}\n`);
  };
}
