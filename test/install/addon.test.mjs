// What an addon author does: finds the header in the installed package, and builds the example against it.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { installedFolder } from '../support/installed.mjs';
import { root, run, runOk } from '../support/run.mjs';
import { expectPromisedOutput } from '../support/samples.mjs';

const tool = (name) => join(root, 'node_modules', '.bin', name);
const nodePrefix = resolve(process.execPath, '..', '..');

function nodeGyp(cwd, ...flags) {
  const headers = existsSync(join(nodePrefix, 'include', 'node')) ? [`--nodedir=${nodePrefix}`] : [];
  return runOk(tool('node-gyp'), ['rebuild', '--jobs=max', ...headers, ...flags], { cwd });
}

async function copyExample() {
  const cwd = await installedFolder();
  const filter = (path) => !/addon[\\/](build|node_modules)$/.test(path);
  cpSync(join(root, 'examples', 'addon'), cwd, { recursive: true, filter });
  return cwd;
}

async function expectDemoToWork(cwd, env) {
  expectPromisedOutput(
    readFileSync(join(cwd, 'demo.js'), 'utf8'),
    await runOk(process.execPath, ['demo.js'], { cwd, env }),
  );
}

test('stackful/include is the folder of the header, by require and by import, and loads no addon', async () => {
  const cwd = await installedFolder();
  const node = async (...args) => (await runOk(process.execPath, ['--no-addons', ...args], { cwd })).trim();
  const folder = await node('-p', "require('stackful/include')");
  expect(existsSync(join(folder, 'stackful.h'))).toBe(true);
  expect(await node('--input-type=module', '-e', "import f from 'stackful/include'; console.log(f)")).toBe(folder);
});

test('stackful/include is typed as a string', async () => {
  const cwd = await installedFolder();
  const use = 'export const path: string = folder;\n// @ts-expect-error\nexport const count: number = folder;\n';
  writeFileSync(join(cwd, 'a.mts'), `import folder from 'stackful/include';\n${use}`);
  writeFileSync(join(cwd, 'b.cts'), `import folder = require('stackful/include');\n${use}`);
  await runOk(tool('tsc'), ['--strict', '--noEmit', '--module', 'nodenext', 'a.mts', 'b.cts'], { cwd });
});

test('the example builds with node-gyp, exports nothing of the library, and works inside coroutines', async () => {
  const cwd = await copyExample();
  await nodeGyp(cwd);
  await expectDemoToWork(cwd);
  if (process.platform === 'linux') {
    expect(await runOk('nm', ['-D', 'build/Release/hanoi.node'], { cwd })).not.toMatch(/stackful_/);
  }
  const script = `
    const hanoi = require('.');
    const { generate } = require('stackful');
    for (let i = 0; i < 1000; i++) hanoi(20).next();
    const moves = hanoi(10);
    const halves = [0, 1].map(() => generate((emit) => { for (const move of moves) emit(move); }));
    let count = 0;
    while (!halves[count % 2].next().done) if (count++ % 300 === 0) gc();
    console.log(count);`;
  expect(await runOk(process.execPath, ['--expose-gc', '-e', script], { cwd })).toBe('1023\n');
  const refused = await run(process.execPath, ['-e', "require('.')(NaN).next()"], { cwd });
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringMatching(/RangeError: discs/) });
});

test('the example builds with CMake', async () => {
  const cwd = await copyExample();
  // These two settings are what cmake-js would pass, had it fetched the headers.
  const settings = [
    `-DCMAKE_JS_INC=${nodePrefix}/include/node`,
    `-DCMAKE_LIBRARY_OUTPUT_DIRECTORY=${cwd}/build/Release`,
  ];
  if (process.platform === 'darwin') settings.push('-DCMAKE_MODULE_LINKER_FLAGS=-undefined dynamic_lookup');
  await runOk('cmake', ['-B', 'build', ...settings], { cwd });
  await runOk('cmake', ['--build', 'build', '--parallel', '2'], { cwd });
  await expectDemoToWork(cwd);
});

test.runIf(process.platform === 'linux')('the build option reaches the library and its user', async () => {
  const cwd = await copyExample();
  await nodeGyp(cwd, '--stackful_tool=address');
  const symbols = await runOk('nm', ['build/Release/hanoi.node'], { cwd });
  expect(symbols).toMatch(/ t stackful_announced_jump$/m);
  expect(symbols).toMatch(/ U __sanitizer_start_switch_fiber$/m);
  const runtime = await runOk('gcc', ['-print-file-name=libasan.so']);
  await expectDemoToWork(cwd, { LD_PRELOAD: runtime.trim(), ASAN_OPTIONS: 'detect_leaks=0' });
});
