// The bare assembly round trip, from C, beside Boost.Context's jump_fcontext.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

function measure() {
  const { portable } = JSON.parse(readFileSync(join(root, 'native', 'sources.json'), 'utf8'));
  const sources = ['bench/jump.cc', ...portable.filter((path) => path.startsWith('native/fcontext/'))];
  const folder = mkdtempSync(join(tmpdir(), 'stackful-jump-'));
  try {
    const program = join(folder, 'jump');
    // Boost is linked statically, so that neither side pays for a call through the PLT.
    const libraries = ['-l:libboost_context.a', '-lstdc++'];
    const flags = ['-O2', '-falign-loops=64', '-Inative/include', '-o', program];
    execFileSync('gcc', [...flags, ...sources, ...libraries], { cwd: root, stdio: 'inherit' });
    return execFileSync(program, { encoding: 'utf8' }).trim().split('\n').map(JSON.parse);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const probe = spawnSync('gcc', ['-E', '-xc++', '-'], {
  input: '#include <boost/context/detail/fcontext.hpp>',
  stdio: ['pipe', 'ignore', 'ignore'],
});
if (probe.status !== 0) {
  console.log('Bare round trip: skipped. It needs GCC and Boost.Context (on Debian, libboost-context-dev).');
} else {
  for (const { depth, boost, fpu, plain } of measure()) {
    console.log(`Bare round trip, ${depth ? `both sides under the same ${depth} frames` : 'a call site on each side'}`);
    const rows = [
      ['Boost jump_fcontext (keeps FPU modes)', boost],
      ['stackful_jump_fpu (keeps FPU modes)', fpu],
      ['stackful_jump', plain],
    ];
    for (const [name, ns] of rows) {
      console.log(`  ${name.padEnd(40)}${ns.toFixed(2).padStart(7)} ns  ${(ns / boost).toFixed(2)}× Boost's time`);
    }
  }
}
