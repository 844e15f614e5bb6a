// The scenarios that need native code of their own: guard regions and floating-point modes.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, runOk } from './support/run.mjs';

const sources = join(root, 'test/addons/probe');
const folder = join(inject('runFolder'), 'probe');

beforeAll(async () => {
  cpSync(sources, folder, { recursive: true });
  await runOk(process.execPath, [join(root, 'node_modules/node-gyp/bin/node-gyp.js'), 'rebuild'], { cwd: folder });
});

describe.each(selectedNodes())('Node $major', ({ path }) => {
  test.concurrent.for(['guards.js', 'rounding.js'])('%s', async (script) => {
    const env = { PROBE_ADDON: join(folder, 'build/Release/probe.node') };
    expect(await runOk(path, [join(sources, script)], { env })).toMatch(/^ok /m);
  });
});
