// A Node that was built for musl, and the libraries to run it on. This is musl, but it is not Alpine.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cached, cachedPackage } from '../lib/cache.mjs';
import { muslSystem } from '../prebuild/musl.mjs';
import { withLoader } from './elf.mjs';

// As long as `libc.so.6`, which it overwrites.
const shim = 'shim.so.6';

/**
 * npm has no Node for musl as such, but pnpm's executable is one, with a program attached and a fuse that starts it.
 * @param {string} spec
 */
function plainNode(spec) {
  const executable = readFileSync(join(cachedPackage(spec), 'pnpm'));
  const fuse = executable.indexOf('NODE_SEA_FUSE_');
  const state = executable.indexOf(':', fuse) + 1;
  assert(fuse >= 0 && executable.toString('latin1', state, state + 1) === '1', `${spec} is not a single executable`);
  executable.write('0', state);
  return executable;
}

/**
 * @param {import('./targets.mjs').Target} target
 * @returns {{ node: string, env: Record<string, string> }}
 */
export function muslNode(target) {
  const { name, arch, triple, nodes: [spec = ''] = [] } = target;
  const { loader, cxxRuntime } = muslSystem(target);
  const home = cached(`node-${name}-${spec.split('@').at(-1)}`, (folder) => {
    writeFileSync(join(folder, 'node'), withLoader(plainNode(spec), loader), { mode: 0o755 });
    for (const name of ['libstdc++.so.6', 'libgcc_s.so.1']) {
      const library = readFileSync(join(cxxRuntime, name));
      // In place of glibc they load what musl lacks of it. musl itself is always loaded.
      library.write(shim, library.indexOf('libc.so.6\0'));
      writeFileSync(join(folder, name), library);
    }
    const source = fileURLToPath(new URL('glibc-symbols.c', import.meta.url));
    const flags = ['-O2', '-w', '-shared', '-fPIC', '-nostdlib'];
    execFileSync(`${triple}-gcc`, [...flags, source, '-o', join(folder, shim)]);
    // They also name glibc's loader, for a function that musl has.
    symlinkSync(shim, join(folder, arch === 'x64' ? 'ld-linux-x86-64.so.2' : 'ld-linux-aarch64.so.1'));
  });
  return { node: join(home, 'node'), env: { LD_LIBRARY_PATH: home } };
}
