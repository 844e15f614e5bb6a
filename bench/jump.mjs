// The bare assembly round trip, from C, beside Boost.Context's jump_fcontext.
import { spawnSync } from 'node:child_process';
import { portableSources } from '../scripts/lib/project.mjs';
import { withProgram } from './support/c-program.mjs';
import { figure, goal } from './support/ratios.mjs';

const probe = spawnSync('gcc', ['-E', '-xc++', '-'], {
  input: '#include <boost/context/detail/fcontext.hpp>',
  stdio: ['pipe', 'ignore', 'ignore'],
});
if (probe.status !== 0) {
  console.log('Bare round trip: skipped. It needs GCC and Boost.Context (on Debian, libboost-context-dev).');
} else {
  // Boost is linked statically, so that neither side pays for a call through the PLT.
  const build = ['-falign-loops=64', 'bench/jump.cc', ...portableSources, '-l:libboost_context.a', '-lstdc++'];
  for (const { depth, boost, fpu, plain } of await withProgram(build, (run) => run())) {
    console.log(`Bare round trip, ${depth ? `both sides under the same ${depth} frames` : 'a call site on each side'}`);
    figure("Boost's jump_fcontext, which keeps FPU modes", boost, 'ns');
    figure('stackful_jump_fpu, which does too', fpu, 'ns');
    figure('stackful_jump', plain, 'ns');
    goal('stackful_jump_fpu / jump_fcontext', fpu / boost, 'x', { atMost: 1 });
  }
}
