// Which addon an installed package loads, and what it says when it cannot.
import { cpSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cachedPackage } from '../../scripts/lib/cache.mjs';
import { selectedNodes } from '../../scripts/lib/nodes.mjs';
import { installedFolder, prebuild } from '../support/installed.mjs';
import { runOk } from '../support/run.mjs';

const load = `
  try {
    require('stackful');
    console.log(Object.keys(require.cache).filter((file) => /\\.node$|node-gyp-build/.test(file)).join());
  } catch (error) {
    console.log(error.code, error.message);
  }`;

/** A project with a copy of the package that the test may change. */
async function newProject() {
  const cwd = await installedFolder();
  const folder = join(cwd, 'node_modules', 'stackful');
  cpSync(join(cwd, '..', 'node_modules', 'stackful'), folder, { recursive: true });
  writeFileSync(join(cwd, 'load.cjs'), load);
  const place = (path) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    return join(folder, path);
  };
  const loadWith = async (program, flags = [], env = {}) =>
    (await runOk(program, [...flags, 'load.cjs'], { cwd, env })).trim();
  return { cwd, folder, place, loadWith };
}

const refusal = (pattern) => new RegExp(`^ERR_STACKFUL_UNSUPPORTED_RUNTIME stackful .*${pattern.source}`);
const local = join('build', 'Release', 'stackful.node');

test('a local build goes before the prebuild, and neither needs node-gyp-build', async () => {
  const { place, loadWith } = await newProject();
  expect(await loadWith(process.execPath)).toBe(place(prebuild));
  cpSync(place(prebuild), place(local));
  expect(await loadWith(process.execPath)).toBe(place(local));
  expect(await loadWith(process.execPath, [], { PREBUILDS_ONLY: '1' })).toBe(place(prebuild));
});

test('a debug build is found, and so is the folder that STACKFUL_PREBUILD names', async () => {
  const { cwd, place, loadWith } = await newProject();
  cpSync(place(prebuild), join(cwd, prebuild));
  expect(await loadWith(process.execPath, [], { STACKFUL_PREBUILD: cwd })).toContain(join(cwd, prebuild));
  renameSync(place(prebuild), place('build/Debug/stackful.node'));
  expect(await loadWith(process.execPath)).toContain(place('build/Debug/stackful.node'));
});

test("a build for another platform gives way to the prebuild; with none, the error has the system's reason", async () => {
  const { place, loadWith } = await newProject();
  writeFileSync(place(local), 'not for this system'.repeat(100));
  expect(await loadWith(process.execPath)).toBe(place(prebuild));
  renameSync(place(prebuild), place('unused'));
  expect(await loadWith(process.execPath)).toMatch(
    refusal(/would not load it \(.*stackful\.node.*npm rebuild stackful/),
  );
});

describe.concurrent.each(selectedNodes())('on Node $major', ({ major, path }) => {
  test('--no-addons is named', async () => {
    const { loadWith } = await newProject();
    expect(await loadWith(path, ['--no-addons'])).toMatch(refusal(/--no-addons forbids/));
  });

  test.skipIf(major < 20)('the permission model is named, with grants that are enough', async () => {
    const { cwd, folder, loadWith, place } = await newProject();
    const model = major === 20 ? '--experimental-permission' : '--permission';
    const readable = [join(cwd, 'load.cjs'), join(folder, 'package.json'), join(folder, 'dist', '*')];
    const codeOnly = [model, ...readable.map((file) => `--allow-fs-read=${file}`)];
    for (const flags of [[model, '--allow-fs-read=*'], codeOnly, [...codeOnly, '--allow-addons']]) {
      const message = await loadWith(path, flags);
      expect(message).toMatch(refusal(/permission model/));
      const grants = message.match(/--allow-addons|--allow-fs-read=\S+\*/g);
      expect(await loadWith(path, [...codeOnly.slice(0, 2), ...grants])).toBe(place(prebuild));
    }
  });
});

describe.runIf(process.platform === 'linux' && process.arch === 'x64').concurrent('other runtimes', () => {
  test('Bun is named', async () => {
    const { loadWith } = await newProject();
    const bun = join(cachedPackage('@oven/bun-linux-x64@1.5.0'), 'bin', 'bun');
    expect(await loadWith(bun, ['--no-install'], { DO_NOT_TRACK: '1' })).toMatch(
      refusal(/cannot run on Bun.* Node\.js/),
    );
  });

  test('Deno is named', async () => {
    const { cwd, loadWith } = await newProject();
    const deno = join(cachedPackage('@deno/linux-x64-glibc@2.9.6'), 'deno');
    writeFileSync(join(cwd, 'package.json'), '{}');
    const env = { DENO_DIR: join(cwd, 'cache'), DENO_NO_UPDATE_CHECK: '1' };
    expect(await loadWith(deno, ['run', '--allow-read', '--allow-env'], env)).toMatch(
      refusal(/cannot run on Deno.* Node\.js/),
    );
  });
});
