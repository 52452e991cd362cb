import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEnvFile } from '../../src/platform/env-file/read.ts';
import { environmentSchema } from '../../src/platform/settings.ts';
import { readTextFile } from '../../src/platform/text-file.ts';
import { scratchFile } from '../support/database.ts';
import { ROOT, runCommand } from '../support/server-process.ts';

const read = async (content) =>
  readEnvFile(await readTextFile(scratchFile(content, '.env'), 10_000), Object.keys(environmentSchema.shape));
const CLEAN = "HOST=\nPORT=5000\nADMIN_PASSWORD='pass#wörd 1'\n";
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['a mark in the middle, from joining two files', CLEAN.replace('PORT', '\ufeffPORT')],
  ['UTF-16', utf16(`\ufeff${CLEAN}`)],
  ['UTF-16 without a mark', utf16(CLEAN)],
  ['big-endian UTF-16 without a mark', utf16(CLEAN).swap16()],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['export', CLEAN.replace(/^(?=\w)/gm, 'export ')],
  ['spaces around =', CLEAN.replaceAll('=', ' = ')],
  ['trailing spaces', CLEAN.replaceAll('\n', ' \t\u00a0\n')],
  ['comments', CLEAN.replaceAll('\n', ' # why\n  # more\n')],
  ['curly quotes', 'HOST=\nPORT=“5000”\nADMIN_PASSWORD=‘pass#wörd 1’ # mine\n'],
  ['a # in a bare password', 'HOST=\nPORT=5000\nADMIN_PASSWORD=pass#wörd 1 # mine'],
])('%s reads as the clean file does', async (_name, content) => {
  expect(await read(content)).toEqual({ values: { HOST: '', PORT: '5000', ADMIN_PASSWORD: 'pass#wörd 1' }, notes: [] });
});

test.each([
  ['database_url=s3cret', 'Did you mean DATABASE_URL?'],
  ['ENCRIPTION_KEY=s3cret', 'Did you mean ENCRYPTION_KEY?'],
  ['PROT=5000', 'Did you mean PORT?'],
  ['KEYSTEAD_ISSUER=x', 'Did you mean ISSUER?'],
  ['DATABASE_URL: postgresql://u:s3cret@db/x?a=b', 'Write it as DATABASE_URL=value'],
  ['set ADMIN_PASSWORD=s3cret', 'Write it as ADMIN_PASSWORD=value'],
  ['s3cret', 'not NAME=value'],
  ['WEB_SECRET=s3cret#more', 'WEB_SECRET ends at the #'],
  ['ADMIN_PASSWORD=#s3cret', 'ADMIN_PASSWORD ends at the #'],
  ['WEB_SECRET=“s3cret”', 'curly or not closed'],
  ['DATA_DIR=“data”', 'curly or not closed'],
  ['ADMIN_PASSWORD="s3cret', 'curly or not closed'],
  ["ADMIN_PASSWORD='s3cret's'", 'ends at its second quote'],
  [`DATABASE_URL=postgresql://u:\${s3cret}@db/x`, 'not expanded'],
  ['LOG_LEVEL=debug', 'LOG_LEVEL is set again'],
])('%s is noted with its line, and without its value', async (line, message) => {
  const { notes } = await read(`LOG_LEVEL=info\nNOTE=\`two\nlines\`\n${line}\n`);
  expect(notes).toEqual([expect.stringMatching(/^\.env, line 4: /)]);
  expect(notes[0]).toContain(message);
  expect(notes[0]).not.toContain('s3cret');
});

test('the template, with every line in use, and the names of other programs raise no note', async () => {
  const template = readFileSync(join(ROOT, '.env.example'), 'utf8').replace(/^# (?=[A-Z_]+=\S*$)/gm, '');
  const { values, notes } = await read(`${template}\nAPI_URL=x\nWEB_PORT=1\nNODE_ENV=production\nDB_HOST=db\n`);
  expect([values.PORT, notes]).toEqual(['4000', []]);
});

test("values are those of Node's own reader, which earlier releases used", async () => {
  const value = fc.string({ unit: fc.constantFrom(...'ab1 #="\'`\\n$:/'), minLength: 1 }).filter((text) => text.trim());
  await fc.assert(
    fc.property(fc.constantFrom('A=', 'export A=', ' A = '), value, (start, text) => {
      const file = `${start}${text.trimEnd()}\nB=2\n`;
      expect(readEnvFile(file, []).values).toEqual({ ...parseEnv(file) });
    }),
    { numRuns: 2000 },
  );
});

test('a command shows the notes, and a file in a legacy code page is refused by line', async () => {
  const run = (content) => runCommand(['cert', '--json'], {}, { cwd: dirname(scratchFile(content, '.env')) });
  expect(await run('issuer=https://login.example.com/')).toMatchObject({
    status: 0,
    stderr: 'warning: .env, line 1: issuer is not a setting of Keystead. Did you mean ISSUER?\n',
  });
  expect(await run(Buffer.from(CLEAN, 'latin1'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('.env, line 3: this is not UTF-8'),
  });
});

test.each(['HOST= \nDATA_DIR=/other', '\u00a0DATABASE_URL=postgresql://db/other', 'export\tDATA_DIR=/other'])(
  '%j, which earlier releases did not see, does not move a server to other data',
  async (content) => {
    const { values, notes } = await read(content);
    expect(Object.values(values).join()).not.toContain('other');
    expect(notes).toEqual([expect.stringContaining('is ignored, because of white space')]);
  },
);

test('a folder whose name ends in a no-break space stays the data folder', async () => {
  expect(await read('DATA_DIR=data\u00a0\n')).toEqual({
    values: { DATA_DIR: 'data\u00a0' },
    notes: [expect.stringContaining('odd white space')],
  });
});
