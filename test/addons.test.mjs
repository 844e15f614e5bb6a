// The scenarios that need native code of their own. Each folder of addons/ holds an addon and the scripts that use it.
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, runOk } from './support/run.mjs';

describe.each(readdirSync(join(root, 'test/addons')))('%s', (name) => {
  const sources = join(root, 'test/addons', name);
  const folder = join(inject('runFolder'), `addon-${name}`);
  const scripts = readdirSync(sources).filter((file) => file.endsWith('.js'));

  beforeAll(async () => {
    cpSync(sources, folder, { recursive: true });
    await runOk(process.execPath, [join(root, 'node_modules/node-gyp/bin/node-gyp.js'), 'rebuild'], { cwd: folder });
  });

  describe.each(selectedNodes())('Node $major', ({ path }) => {
    test.concurrent.for(scripts)('%s', async (script) => {
      const env = { TEST_ADDON: join(folder, `build/Release/${name}.node`) };
      expect(await runOk(path, ['--expose-gc', join(sources, script)], { env })).toMatch(/^ok /m);
    });
  });
});
