// Parts of the manual, for the tests that follow its recipes.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './run.mjs';

/** The text of a page of docs/ from a heading to the next one. */
export function section(page, heading) {
  const parts = readFileSync(join(root, 'docs', page), 'utf8').split(/^#+ /m);
  return parts.find((part) => part.startsWith(`${heading}\n`)) ?? assert.fail(`${page} has no section "${heading}"`);
}

/** The code blocks of one language. */
export const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, source]) => source);
