// Targets for which no Node can be run here. What can be built for them is built.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, runOk, withFolder } from './process.mjs';

/** @type {{ portable: string[] }} */
const { portable } = JSON.parse(readFileSync(join(root, 'native', 'sources.json'), 'utf8'));
const strict = ['-O2', '-Wall', '-Wextra', '-Werror', '-Inative/include'];
const primitives = ['make', 'jump', 'jump_fpu', 'ontop'];

/**
 * Apple's headers are not to be had, so only the assembly is built, with the ABI test's probe.
 * @param {string} processor
 * @param {string} abi
 */
function linkMachO(processor, abi) {
  return withFolder(async (folder) => {
    const library = join(folder, 'stackful.dylib');
    const sources = [...portable.filter((path) => path.endsWith('.S')), `test/native/abi/probe_${abi}.S`];
    const link = ['-fuse-ld=lld', '-shared', '-nostdlib', '-Wl,-undefined,dynamic_lookup', '-o', library];
    await runOk(['clang', `--target=${processor}-apple-macos11`, ...strict, ...sources, ...link]);
    const symbols = await runOk(['llvm-nm', library]);
    // A lower-case `t` is code that the library does not export.
    for (const name of primitives) assert.match(symbols, new RegExp(` t _stackful_${name}$`, 'm'));
    return `${processor} assembled and linked`;
  });
}

function compileForMusl() {
  return withFolder(async (folder) => {
    const link = ['-fPIC', '-shared', '-Wl,--no-undefined', '-o', join(folder, 'libstackful.so')];
    await runOk(['musl-gcc', ...strict, ...portable, ...link]);
    return 'the C library compiled and linked';
  });
}

/** @type {{ name: string, packages: string[], build: () => Promise<string>[] }[]} */
export const builtOnly = [
  {
    name: 'macos',
    packages: ['clang', 'lld', 'llvm'],
    build: () => [linkMachO('x86_64', 'x86_64_sysv'), linkMachO('arm64', 'aarch64')],
  },
  { name: 'musl', packages: ['musl-tools'], build: () => [compileForMusl()] },
];
