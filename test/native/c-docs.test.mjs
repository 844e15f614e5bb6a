// Compiles and runs the C samples of the docs.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { compileLibrary, newFolder } from '../support/c-program.mjs';
import { installedFolder } from '../support/installed.mjs';
import { root, runOk } from '../support/run.mjs';

const read = (path) => readFileSync(join(root, path), 'utf8');
const page = read('docs/c-api.md');
const blocks = (language) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\n([^\`]*)`, 'gm'))].map(([, text]) => text);
const promised = (source) => source.match(/(?<=\/\/ => ).*\n/g).join('');

let build;
beforeAll(async () => {
  build = await compileLibrary(['-O2', '-std=c11']);
});

test.for(blocks('c').map((source, index) => [index + 1, source]))(
  'sample %i prints what it says',
  async ([, source]) => {
    const file = join(newFolder(), 'main.c');
    writeFileSync(file, source);
    expect(await runOk(await build([file]), [])).toBe(promised(source));
  },
);

test('the command for building by hand works with the installed package', async () => {
  const cwd = await installedFolder();
  const [source] = blocks('c');
  writeFileSync(join(cwd, 'main.c'), source);
  expect(await runOk('sh', ['-ec', `${blocks('sh')[0]}./a.out`], { cwd })).toBe(promised(source));
});

test('the build files shown are those of the example, which is built', () => {
  expect(blocks('json')).toEqual([read('examples/addon/binding.gyp')]);
  expect(read('examples/addon/CMakeLists.txt')).toContain(blocks('cmake')[0].replace(/^target_link.*\n/m, ''));
});

test('every public function is documented', () => {
  const names = read('native/include/stackful.h').match(/\bstackful_(?!announced|transfer|shared_body)\w+(?=\()/g);
  expect(names.length).toBeGreaterThan(15);
  for (const name of names) expect(page).toContain(`\`${name}(`);
});
