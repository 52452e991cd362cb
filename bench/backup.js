// Times `keystead backup` and `keystead restore` on the embedded database: node bench/backup.js [users]
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { mkdtempDisposable } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { inSessionAt } from '../dist/cli/session.js';
import { atSite } from '../dist/cli/site.js';
import { openClient } from '../dist/platform/database/client.js';
import { packagePath } from '../dist/platform/package-root.js';
import { parseSettings } from '../dist/platform/settings.js';

const USERS = Number(process.argv[2] ?? 1_000_000);
const REPORT_MEMORY = 'data:text/javascript,process.on("exit",()=>console.log(process.resourceUsage().maxRSS))';
// Ids and hashes are random, so that they compress as badly as real ones.
const ADD_USERS = `
  INSERT INTO users (user_id, email, name, password_hash, updated_at)
  SELECT 'auth0|' || left(md5('id' || n), 24), 'user' || n || '@example.com', 'User ' || n,
    '$argon2id$v=19$m=19456,t=2,p=1$' || encode(uuid_send(gen_random_uuid()), 'base64') || '$' ||
      encode(sha256(uuid_send(gen_random_uuid())), 'base64'), now()
  FROM generate_series(1, $1) n`;

await using scratch = await mkdtempDisposable(join(tmpdir(), 'keystead-bench-'));
const [source, target, file] = ['source', 'target', 'backup'].map((name) => join(scratch.path, name));

function measure(DATA_DIR, ...args) {
  const startedAt = performance.now();
  const command = ['--import', REPORT_MEMORY, packagePath('bin/keystead.js'), ...args];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, {
    cwd: scratch.path,
    env: { DATA_DIR },
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  const [said, kilobytes] = stdout.trim().split('\n');
  const seconds = (performance.now() - startedAt) / 1000;
  console.log(`${args[0]}: ${seconds.toFixed(1)} s, at most ${Math.round(kilobytes / 1024)} MB. ${said}`);
}

async function fill(site) {
  await inSessionAt(site, async () => {});
  await using client = await openClient(site.access.url);
  await client.query(ADD_USERS, [USERS]);
}

await atSite(parseSettings({ DATA_DIR: source }), fill, { creates: true });
console.log(`${USERS} users, ${cpus().length} x ${cpus()[0].model}, Node ${process.versions.node}`);
measure(source, 'backup', file, '--include-key');
measure(target, 'restore', file);
console.log(`file: ${Math.round(statSync(file).size / 2 ** 20)} MB`);
