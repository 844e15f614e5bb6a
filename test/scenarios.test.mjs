// Runs every script under scenarios/ in a child process, on each selected Node.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, runOk } from './support/run.mjs';

const folder = join(root, 'test', 'scenarios');
const scripts = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));

// With one resident stack, frames move at every switch between two strands, and what they leave is overwritten.
const nodes = selectedNodes();
const packing = nodes.length > 1 ? [nodes[0], nodes.at(-1)] : [];
const runs = [
  ...nodes.map((node) => ({ ...node, mode: '' })),
  ...packing.map((node) => ({ ...node, mode: ', one resident stack', env: { STACKFUL_RESIDENT_STACKS: '1' } })),
];

describe.each(runs.map((run) => [`Node ${run.major}${run.mode}`, run]))('%s', (title, { path, env }) => {
  test.concurrent.for(scripts)('%s', async (script, { skip }) => {
    const output = await runOk(path, ['--expose-gc', join(folder, script)], { env });
    const skipped = output.match(/^skipped .*/gm) ?? [];
    for (const line of skipped) console.log(`${title}, ${script}: ${line}`);
    skip(skipped.length > 0 && !/^ok /m.test(output));
    expect(output).toMatch(/^ok /m);
  });
});
