// Runs the model-based test at length on each selected Node: `npm run soak -- [--operations N] [--seed N]`.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { selectedNodes } from './lib/nodes.mjs';

const { values } = parseArgs({
  options: {
    operations: { type: 'string', default: '10000000' },
    seed: { type: 'string', default: String(randomInt(2 ** 30)) },
  },
});
for (const [name, value] of Object.entries(values)) {
  if (!/^\d+$/.test(value)) throw new TypeError(`--${name} must be a whole number; got "${value}"`);
}

const soak = fileURLToPath(new URL('../test/model/soak.js', import.meta.url));
for (const { major, path } of selectedNodes()) {
  console.log(`Node ${major}: --operations ${values.operations} --seed ${values.seed}`);
  const { status, signal } = spawnSync(path, ['--expose-gc', soak, values.operations, values.seed], {
    stdio: 'inherit',
  });
  console.log(status === 0 ? `Node ${major} passed` : `Node ${major} failed with ${signal ?? `status ${status}`}`);
  if (status !== 0) process.exitCode = 1;
}
