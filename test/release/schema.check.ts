import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { query } from '../support/database.ts';
import { useKeystead } from '../support/keystead.ts';
import { ROOT } from '../support/server-process.ts';

const { database } = await useKeystead(null);
const DIFF = ['diff', '--from-config-datasource', '--to-schema', 'prisma/schema.prisma', '--exit-code'];

function prismaMigrate(args) {
  const env = { ...process.env, ...database, CHECKPOINT_DISABLE: '1' };
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'migrate', ...args],
    { cwd: ROOT, env },
  );
  return { status, output: `${stdout}${stderr}` };
}

test('the Prisma CLI accepts the history that the server wrote', () => {
  expect(prismaMigrate(['status'])).toEqual({ status: 0, output: expect.stringContaining('up to date') });
});

test('the migrations build exactly what schema.prisma describes', async () => {
  expect(prismaMigrate(DIFF)).toEqual({ status: 0, output: expect.stringContaining('No difference') });
  await query(database.DATABASE_URL, 'ALTER TABLE users ADD COLUMN drift text');
  expect(prismaMigrate(DIFF).status).toBe(2);
});
