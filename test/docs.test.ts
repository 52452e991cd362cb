import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tenantSchema } from '../src/core/transfer/tenant-schema.ts';
import { ROOT } from './support/server-process.ts';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');

test('docs/auth0.md gives the versions that are tested', () => {
  const rows = [...read('docs/auth0.md').matchAll(/^\| `([^`]+)`[^|]*\| (\d[\d.]+) \|/gm)];
  expect(rows.length).toBeGreaterThan(15);
  for (const [, name, version] of rows)
    expect(JSON.parse(read(`node_modules/${name}/package.json`)).version, name).toBe(version);
});

test('docs/tenant-file.md names every field of every section', () => {
  const page = read('docs/tenant-file.md');
  const fields = Object.values(tenantSchema.shape).flatMap((section) =>
    Object.keys((section.unwrap().element ?? section.unwrap()).shape),
  );
  expect(fields.filter((field) => !page.includes(`\`${field}`))).toEqual([]);
});
