import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const PEERS = join(import.meta.dirname, '..', 'peers');
const STAMP = join(PEERS, 'node_modules', '.installed');
const read = (...path) => readFileSync(join(PEERS, ...path), 'utf8');

/** On first use, and again when the lock file or the schema has changed. */
export function installPeers() {
  const [theirs, ours] = [read('package.json'), read('..', '..', 'package.json')].map(
    (text) => JSON.parse(text).dependencies,
  );
  for (const [name, version] of Object.entries(theirs)) {
    if (ours[name] && ours[name] !== version)
      throw new Error(`Move ${name} in bench/peers to Keystead's ${ours[name]}.`);
  }

  const wanted = hash('sha256', read('package-lock.json') + read('stock', 'schema.prisma'));
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === wanted) return;
  console.error('Installing the peers in bench/peers');
  // CHECKPOINT_DISABLE switches off Prisma's telemetry.
  const options = { cwd: PEERS, env: { ...process.env, CHECKPOINT_DISABLE: '1' }, stdio: ['ignore', 2, 2] };
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], options);
  execFileSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'generate', '--schema=stock/schema.prisma'],
    options,
  );
  writeFileSync(STAMP, wanted);
}
