// Runs every code sample of the README and of docs/, and follows their links.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runOk } from './support/run.mjs';
import { expectPromisedOutput, parseSamples, readSamples } from './support/samples.mjs';

const pages = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
const documents = ['README.md', ...pages.map((name) => `docs/${name}`)];
const samples = documents.flatMap((page) =>
  readSamples(join(root, page)).map((sample) => [`${page}:${sample.line}`, sample]),
);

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

test.for(documents)('every link of %s leads somewhere', (page) => {
  const read = (path) => readFileSync(path, 'utf8').replace(/^ *```[\s\S]*?^ *```/gm, '');
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const here = join(root, page);
  for (const [, file, anchor] of read(here).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
    const target = file ? join(here, '..', file) : here;
    expect(existsSync(target), file).toBe(true);
    if (anchor) expect(anchorsOf(target), file).toContain(anchor);
  }
});
