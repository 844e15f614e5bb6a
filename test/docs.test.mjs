// Runs every code sample of the README and of docs/.
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runOk } from './support/run.mjs';
import { expectPromisedOutput, parseSamples, readSamples } from './support/samples.mjs';

const pages = existsSync(join(root, 'docs')) ? readdirSync(join(root, 'docs'), { recursive: true }) : [];
const samples = ['README.md', ...pages.map((name) => `docs/${name}`)]
  .filter((page) => page.endsWith('.md') && existsSync(join(root, page)))
  .flatMap((page) => readSamples(join(root, page)).map((sample) => [`${page}:${sample.line}`, sample]));

test.concurrent.for(samples)('the sample at %s runs and prints what it says', async ([place, sample]) => {
  // From the root, the package's own name and relative paths resolve as the docs assume.
  const file = join(root, `.sample-${process.pid}-${place.replace(/\W/g, '-')}.${sample.extension}`);
  writeFileSync(file, sample.source);
  try {
    expectPromisedOutput(sample.source, await runOk(process.execPath, [file], { timeout: 60_000 }));
  } finally {
    rmSync(file);
  }
});

test('samples are found by their language, also inside lists', () => {
  const markdown = ['```ts', 'a', '```', '```js', 'b', '```', '- item', '  ```mjs', '  c', '  ```'].join('\n');
  expect(parseSamples(markdown)).toEqual([
    { line: 4, extension: 'cjs', source: 'b\n' },
    { line: 8, extension: 'mjs', source: 'c\n' },
  ]);
});

test('a sample that does not print what it says fails', () => {
  const source = 'console.log(a); // => 1\nconsole.log(b); // => 1\n';
  expectPromisedOutput(source, '1\n1\n');
  expect(() => expectPromisedOutput(source, '1\n10\n')).toThrow();
});
