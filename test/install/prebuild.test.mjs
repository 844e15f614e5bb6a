// The x64 prebuild as a user installs it. `npm run test:cross` tests the other targets' files.
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { pack } from '../../scripts/cross/package.mjs';
import { targets } from '../../scripts/cross/targets.mjs';
import { selectedNodes } from '../../scripts/lib/nodes.mjs';
import { findFaults } from '../../scripts/prebuild/baseline.mjs';
import { run, runOk } from '../support/run.mjs';

const x64 = targets.find((target) => target.name === 'x64');
const onPath = (name) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
const use = `
  const { generate } = require('stackful');
  console.log(...generate((emit) => [1, 2].forEach((item) => emit(item))));
  console.log(Object.keys(require.cache).find((name) => name.endsWith('.node')));`;

describe.runIf(process.platform === 'linux' && process.arch === 'x64' && onPath(`${x64.triple}-g++`))(
  'prebuilds',
  () => {
    let folder;
    let packed;
    let bareEnv;

    beforeAll(async () => {
      folder = realpathSync(mkdtempSync(join(tmpdir(), 'stackful-prebuild-')));
      packed = await pack(x64, folder);
      bareEnv = { PATH: join(folder, 'bin'), CXX: undefined, MAKE: undefined, PYTHON: undefined };
      mkdirSync(bareEnv.PATH);
      for (const name of ['node', 'npm', 'sh']) symlinkSync(onPath(name), join(bareEnv.PATH, name));
    });
    afterAll(() => rmSync(folder, { recursive: true, force: true }));

    /** Installs the tarball into a new project, with no compiler, make or Python in reach. */
    async function install(flags, env = {}) {
      const cwd = mkdtempSync(join(folder, 'user-'));
      writeFileSync(join(cwd, 'package.json'), '{}');
      const args = ['install', '--prefer-offline', '--no-audit', '--no-fund', ...flags, packed.tarball];
      return { cwd, ...(await run('npm', args, { cwd, env: { ...bareEnv, ...env } })) };
    }

    test.for([[[]], [['--ignore-scripts']]])(
      'it installs with no compiler and runs on each Node: %j',
      async ([flags]) => {
        const { cwd, status, stderr } = await install(flags);
        expect(status, stderr).toBe(0);
        const installed = join(cwd, 'node_modules', 'stackful');
        expect(existsSync(join(installed, 'build'))).toBe(false);
        for (const node of selectedNodes()) {
          expect(await runOk(node.path, ['-e', use], { cwd })).toBe(`1 2\n${join(installed, packed.prebuild)}\n`);
        }
      },
    );

    // LIBC is how the loader and the install script are told that this is not the platform of the prebuild.
    test('where no prebuild fits and none can be built, installing says what is missing', async () => {
      const { status, stderr } = await install([], { LIBC: 'musl' });
      expect(status).not.toBe(0);
      expect(stderr).toMatch(/no prebuilt binary loads .* lacks Python 3, make, a C\+\+ compiler/);
    });

    test('where no prebuild fits and scripts were not run, loading says how to build', async () => {
      const { cwd } = await install(['--ignore-scripts']);
      const { status, stderr } = await run(process.execPath, ['-e', use], { cwd, env: { LIBC: 'musl' } });
      expect(status).toBe(1);
      expect(stderr).toContain('ERR_STACKFUL_UNSUPPORTED_RUNTIME');
      expect(stderr).toContain('npm rebuild stackful');
    });

    test('where no prebuild fits, installing builds from source', async () => {
      const { cwd, status, stderr } = await install([], { LIBC: 'musl', PATH: process.env.PATH, JOBS: 'max' });
      expect(status, stderr).toBe(0);
      const built = join(cwd, 'node_modules', 'stackful', 'build', 'Release', 'stackful.node');
      expect(await runOk(process.execPath, ['-e', use], { cwd })).toBe(`1 2\n${built}\n`);
    });

    test('the check of each prebuild rejects a new glibc symbol and an executable stack', async () => {
      const source = join(folder, 'faulty.c');
      const library = join(folder, 'faulty.so');
      writeFileSync(source, 'int gettid(void); int thread(void) { return gettid(); }');
      await runOk('gcc', ['-shared', '-fPIC', '-Wl,-z,execstack', source, '-o', library]);
      expect(await findFaults(x64.triple, library)).toEqual([
        'needs GLIBC_2.30 for gettid',
        'asks for an executable stack',
      ]);
    });
  },
);
