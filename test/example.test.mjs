import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, sep } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runOk } from './support/run.mjs';

test('the tree walk reads only as far as it is asked, unwinds, and takes turns', async () => {
  const tree = mkdtempSync(join(tmpdir(), 'stackful-tree-'));
  onTestFinished(() => rmSync(tree, { recursive: true }));
  for (const file of ['native/a/1', 'native/a/b/2', 'native/c/3', 'native/unread/4', 'lib/x', 'lib/y']) {
    mkdirSync(dirname(join(tree, file)), { recursive: true });
    writeFileSync(join(tree, file), '');
  }
  const output = await runOk(process.execPath, ['examples/tree-walk.js', tree]);
  const rows = output.replaceAll(sep, '/').match(/^ {2}.*/gm);
  expect(rows.map((row) => row.trim().replace(/ +/g, ' '))).toEqual([
    'native/a/1 (suspended 2 folders deep)',
    'native/a/b/2 (suspended 3 folders deep)',
    'native/c/3 (suspended 2 folders deep)',
    'lib/x native/a/1',
    'lib/y native/a/b/2',
    '(end) native/c/3',
  ]);
  expect(output).toContain('Folders read: 4; still open: 0.');
});

test('the tree walk runs on the project itself, as `npm start` runs it', async () => {
  expect(await runOk(process.execPath, ['examples/tree-walk.js'])).toMatch(/native.*suspended \d folders deep/);
});
