import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runOk } from './support/run.mjs';

test('job names, arguments and results are inferred from the module, through require and import', async () => {
  expect(await runOk(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'test/types/dispatcher'])).toBe('');
});

test('the word-count example adds up the words of every file in a tree', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'stackful-words-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'inner'));
  for (let n = 0; n < 40; n++) writeFileSync(join(folder, 'inner', `${n}.txt`), 'The stack, the STACK; the end.\n');
  writeFileSync(join(folder, 'other.txt'), "Naïve isn't naïve");
  expect((await runOk(process.execPath, ['examples/word-count', folder])).split(/\n */)).toEqual([
    '243 words, 5 different, in 41 files',
    '120 the',
    '80 stack',
    '40 end',
    '2 naïve',
    "1 isn't",
    '',
  ]);
});
