// A million C contexts on one shared stack, beside contexts with a stack each.
import { portableSources } from '../scripts/lib/project.mjs';
import { withProgram } from './support/c-program.mjs';
import { figure, goal } from './support/ratios.mjs';

async function report(run) {
  const measure = async (mode, count, where) => {
    const [{ bytes, start, turn }] = await run(mode, count);
    console.log(`${count.toLocaleString('en')} parked C contexts, ${where}`);
    figure('memory of each', bytes, 'bytes');
    figure('to start one', start, 'ns');
    figure('a turn', turn, 'ns');
    return bytes;
  };
  const own = await measure('own', 20_000, 'on a stack each');
  await measure('shared', 20_000, 'on a shared stack');
  const shared = await measure('shared', 1_000_000, 'on a shared stack');
  figure('memory with a stack each / with a shared one', own / shared, 'x');
  goal('memory of each', shared, 'bytes', { atMost: 512 });
}

if (process.platform === 'linux') await withProgram(['bench/shared-stack.c', ...portableSources], report);
else console.log("Shared stack: skipped. It reads its memory use from Linux's /proc.");
