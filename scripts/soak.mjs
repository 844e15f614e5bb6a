// Runs the long tests on each selected Node, with this environment:
// `npm run soak -- [--only model,oracle,real-programs] [--seed N] [--operations N] [--programs N] [--rounds N]`.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { selectedNodes } from './lib/nodes.mjs';

const { only, ...numbers } = parseArgs({
  options: {
    only: { type: 'string', default: 'model,oracle,real-programs' },
    seed: { type: 'string', default: String(randomInt(2 ** 30)) },
    operations: { type: 'string', default: '10000000' },
    programs: { type: 'string', default: '100000' },
    rounds: { type: 'string', default: '200' },
  },
}).values;
for (const [name, value] of Object.entries(numbers)) {
  if (!/^\d+$/.test(value)) throw new TypeError(`--${name} must be a whole number; got "${value}"`);
}

const { seed, operations, programs, rounds } = numbers;
const soaks = [
  { name: 'model', script: 'model/soak.js', args: [operations, seed], size: `--operations ${operations}` },
  { name: 'oracle', script: 'oracle/run.js', args: [seed, programs], size: `--programs ${programs}` },
  { name: 'real-programs', script: 'oracle/real-programs.js', args: [seed, rounds], size: `--rounds ${rounds}` },
];
const chosen = only.split(',').map((wanted) => {
  const soak = soaks.find(({ name }) => name === wanted);
  if (!soak) throw new TypeError(`--only takes ${soaks.map(({ name }) => name).join(', ')}; got "${wanted}"`);
  return soak;
});

for (const { major, path } of selectedNodes()) {
  for (const { name, script, args, size } of chosen) {
    console.log(`Node ${major}: --only ${name} ${size} --seed ${seed}`);
    const file = fileURLToPath(new URL(`../test/${script}`, import.meta.url));
    const { status, signal } = spawnSync(path, ['--expose-gc', file, ...args], { stdio: 'inherit' });
    console.log(status === 0 ? `Node ${major} passed` : `Node ${major} failed with ${signal ?? `status ${status}`}`);
    if (status !== 0) process.exitCode = 1;
  }
}
