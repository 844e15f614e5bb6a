// Runs each benchmark in a process of its own: `npm run bench [name …]`. STACKFUL_NODES=20,26 chooses the Nodes.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { selectedNodes } from '../scripts/lib/nodes.mjs';

const folder = fileURLToPath(new URL('.', import.meta.url));
const all = readdirSync(folder)
  .filter((file) => file.endsWith('.mjs') && file !== 'run.mjs')
  .map((file) => file.replace('.mjs', ''))
  .sort((a, b) => (b === 'switch') - (a === 'switch'));
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = chosen.find((name) => !all.includes(name));
if (unknown) throw new Error(`There is no benchmark "${unknown}". Choose from: ${all.join(', ')}`);

for (const name of chosen) {
  for (const { path } of selectedNodes()) {
    const { status } = spawnSync(path, ['--expose-gc', `${folder}${name}.mjs`], { stdio: 'inherit' });
    if (status !== 0) process.exitCode = 1;
    console.log();
  }
}
