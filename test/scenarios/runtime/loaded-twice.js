const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const fs = require('node:fs');
const { createRequire } = require('node:module');
const os = require('node:os');
const path = require('node:path');
const vm = require('node:vm');
const first = require('stackful');
const churn = require('../../support/churn.js');
const { code, scenario } = require('../../support/scenario.js');

const entry = require.resolve('stackful');
const dist = path.dirname(entry);
const root = path.dirname(dist);

function afterResettingModules() {
  for (const file of Object.keys(require.cache)) if (file.startsWith(root)) delete require.cache[file];
  return require('stackful');
}

function asAnotherInstall() {
  const copy = fs.mkdtempSync(path.join(os.tmpdir(), 'stackful-'));
  const loader = path.dirname(require.resolve('node-gyp-build'));
  for (const file of [dist, loader, require('node-gyp-build').path(root)]) {
    const place = file === loader ? 'node_modules/node-gyp-build' : path.relative(root, file);
    fs.cpSync(file, path.join(copy, place), { recursive: true });
  }
  // Windows cannot delete an addon that is loaded.
  if (process.platform !== 'win32') process.on('exit', () => fs.rmSync(copy, { recursive: true, force: true }));
  return require(path.join(copy, path.relative(root, entry)));
}

// As Jest does: the library's own files run in a new context, and addons and Node's modules come from outside.
function inVmContext() {
  const context = vm.createContext({ process });
  const load = (file) => {
    const module = { exports: {} };
    const outer = createRequire(file);
    const inner = (name) => (name.startsWith('.') ? load(outer.resolve(name)) : outer(name));
    const names = ['module', 'exports', 'require', '__dirname'];
    vm.compileFunction(fs.readFileSync(file, 'utf8'), names, { parsingContext: context })(
      module,
      module.exports,
      inner,
      dist,
    );
    return module.exports;
  };
  return load(entry);
}

function worksBeside(second) {
  assert.notEqual(second.Coroutine, first.Coroutine);
  const storage = new AsyncLocalStorage();
  const outer = new first.Coroutine((self) =>
    storage.run('outer', () => {
      const numbers = second.generate((emit) => {
        storage.run('inner', () => [1, 2].forEach(emit));
        assert.throws(() => self.yield(), code('CANNOT_SWITCH'));
      });
      for (const n of numbers) {
        gc();
        self.yield(`${n} ${storage.getStore()}`);
      }
    }),
  );
  assert.deepEqual([...outer], ['1 outer', '2 outer']);
  churn(first, 150);
  churn(second, 150);
}

scenario({
  'a copy loaded after resetting modules works beside the first': () => worksBeside(afterResettingModules()),
  'a second installed copy works beside the first': () => worksBeside(asAnotherInstall()),
  'a copy loaded in a vm context works beside the first': () => worksBeside(inVmContext()),
  'a copy can be loaded from inside a coroutine of another': () =>
    worksBeside(new first.Coroutine(afterResettingModules).resume().value),

  'more copies than there are direct callbacks still switch'() {
    for (let n = 0; n < 130; n++) {
      const { generate } = afterResettingModules();
      assert.equal([...generate((emit) => emit(n))].join(), `${n}`);
    }
  },
});
