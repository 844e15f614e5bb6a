// Runs every script under scenarios/ in a child process, on each selected Node.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, runOk } from './support/run.mjs';

const folder = join(root, 'test', 'scenarios');
const scripts = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));

describe.each(selectedNodes())('Node $major', ({ major, path }) => {
  test.concurrent.for(scripts)('%s', async (script, { skip }) => {
    const output = await runOk(path, ['--expose-gc', join(folder, script)]);
    const skipped = output.match(/^skipped .*/gm) ?? [];
    for (const line of skipped) console.log(`Node ${major}, ${script}: ${line}`);
    skip(skipped.length > 0 && !/^ok /m.test(output));
    expect(output).toMatch(/^ok /m);
  });
});
