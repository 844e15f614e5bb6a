// The code samples of a Markdown file.
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

/** Each `js` or `mjs` block, with the line where it begins. A block may be indented, as in a list. */
export function parseSamples(markdown) {
  const blocks = markdown.matchAll(/^( *)```(\w*).*\r?\n([\s\S]*?)^\1```\s*?$/gm);
  return [...blocks]
    .filter(([, , language]) => language === 'js' || language === 'mjs')
    .map(({ 1: indent, 2: language, 3: text, index }) => ({
      line: markdown.slice(0, index).split('\n').length,
      extension: language === 'js' ? 'cjs' : 'mjs',
      source: text.replace(new RegExp(`^${indent}`, 'gm'), ''),
    }));
}

export const readSamples = (path) => parseSamples(readFileSync(path, 'utf8'));

/** Each `// => text` after a `console.log` must have a line of the output to itself, in any order. */
export function expectPromisedOutput(source, output) {
  const unclaimed = output.split(/\r?\n/).map((line) => line.trim());
  for (const [, promised] of source.matchAll(/console\.log\b.*\/\/ => (.*)/g)) {
    expect(unclaimed, `The sample printed:\n${output}`).toContain(promised.trim());
    unclaimed.splice(unclaimed.indexOf(promised.trim()), 1);
  }
}
