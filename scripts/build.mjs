// Builds what is stale: `node scripts/build.mjs [lib | addon]`. With STACKFUL_WERROR=1, warnings are errors.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { rollup } from 'rollup';
import { lazyTasks } from './lib/lazy-tasks.mjs';
import { localHeaders, root } from './lib/project.mjs';

const require = createRequire(import.meta.url);
process.chdir(root);

/** The files of dist/ that are entry points, and their modules in lib/. */
const entries = {
  index: 'index',
  dispatcher: 'dispatcher/index',
  'dispatcher-worker': 'dispatcher/worker',
  implicit: 'implicit/index',
  fibers: 'fibers/fiber',
  'fibers-future': 'fibers/future',
  'fibers-register': 'fibers/register',
};

/**
 * @param {string} output
 * @param {string[]} inputs files and folders
 */
function isStale(output, inputs) {
  if (!existsSync(output)) return true;
  const built = statSync(output).mtimeMs;
  /** @type {(path: string) => boolean} */
  const isNewer = (path) => {
    const status = statSync(path);
    return (
      status.mtimeMs > built || (status.isDirectory() && readdirSync(path).some((name) => isNewer(join(path, name))))
    );
  };
  return inputs.some(isNewer);
}

/**
 * @param {string} name the package
 * @param {string} command
 * @param {string[]} args
 */
function runTool(name, command, args) {
  const manifest = require.resolve(`${name}/package.json`);
  const { bin } = JSON.parse(readFileSync(manifest, 'utf8'));
  const script = join(dirname(manifest), typeof bin === 'string' ? bin : bin[command]);
  // Standard output stays clean, because `npm pack --json` runs this.
  execFileSync(process.execPath, [script, ...args], {
    stdio: ['ignore', 2, 2],
    env: { ...localHeaders(), ...process.env },
  });
}

/**
 * What `stackful` itself offers is in two files, and the other entry points bring their own.
 * @param {string} id
 */
function chunkOf(id) {
  if (/modules[\\/](dispatcher|fibers|implicit|index\.js)/.test(id)) return undefined;
  return /modules[\\/](task|sync)[\\/]/.test(id) ? 'tasks' : 'core';
}

// One CommonJS build serves `require` and `import`, so that they share one state. Bundling makes loading quick, and
// turns calls between modules into calls of constants, which V8 inlines.
async function buildLibrary() {
  if (!isStale('dist/index.js', ['lib', 'tsconfig.json', 'scripts/build.mjs', 'scripts/lib/lazy-tasks.mjs'])) return;
  rmSync('dist', { recursive: true, force: true });
  // The declarations keep their comments. In the code, they would be a third of what each load has to read.
  runTool('typescript', 'tsc', ['-p', 'tsconfig.json', '--emitDeclarationOnly']);
  const codeOnly = ['--removeComments', '--noCheck', '--declaration', 'false', '--declarationDir', 'null'];
  runTool('typescript', 'tsc', ['-p', 'tsconfig.json', ...codeOnly]);
  const bundle = await rollup({
    input: Object.fromEntries(Object.entries(entries).map(([name, path]) => [name, `dist/modules/${path}.js`])),
    external: /^node:/,
    // Loading and calibrating read properties for their effect.
    treeshake: false,
  });
  await bundle.write({
    dir: 'dist',
    format: 'cjs',
    generatedCode: { constBindings: true },
    chunkFileNames: 'shared-[name].js',
    manualChunks: chunkOf,
    plugins: [lazyTasks],
    hoistTransitiveImports: false,
    // A bundle that is an ES module cannot even `require` Node's own modules, so this comes before lib/load.ts can speak.
    intro: `if (typeof __dirname !== 'string') throw Object.assign(new Error('stackful was bundled, which parts it from its addon. Mark it as external (esbuild: --external:stackful).'), { code: 'ERR_STACKFUL_UNSUPPORTED_RUNTIME' });`,
  });
  rmSync('dist/modules', { recursive: true });
}

function buildAddon() {
  const addon = 'build/Release/stackful.node';
  if (!isStale(addon, ['native', 'binding.gyp'])) return;
  runTool('node-gyp', 'node-gyp', ['configure', 'build', '--jobs=max', '--loglevel=error']);
}

const [only] = process.argv.slice(2);
if (only !== 'lib') buildAddon();
if (only !== 'addon') await buildLibrary();
