import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { runOk } from './support/run.mjs';

test.skipIf(process.platform !== 'linux').for(selectedNodes())(
  'the addon serves Node $major with its symbols stripped',
  async ({ major, path }) => {
    const stripped = join(inject('runFolder'), `stripped-node-${major}`);
    await runOk('strip', ['--strip-all', '-o', stripped, path]);
    expect(await runOk(stripped, ['--expose-gc', 'test/scenarios/runtime/builtins.js'])).toMatch(/^ok /m);
    rmSync(stripped);
  },
);
