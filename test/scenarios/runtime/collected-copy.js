// Test runners such as Jest load a copy of the library into a new context for each file.
const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { Module, createRequire } = require('node:module');
const { dirname } = require('node:path');
const vm = require('node:vm');
const { collectUntil, delay, scenario } = require('../../support/scenario.js');

/** Returns a `require` that evaluates the package's own files afresh, in a context of their own. */
function sandbox() {
  const context = vm.createContext({ process, queueMicrotask, setTimeout, clearTimeout, AbortController });
  const modules = new Map();
  const load = (file) => {
    if (modules.has(file)) return modules.get(file).exports;
    const module = new Module(file);
    modules.set(file, module);
    const real = createRequire(file);
    const require = Object.assign((name) => (name.startsWith('.') ? load(real.resolve(name)) : real(name)), real);
    const parameters = ['exports', 'require', 'module', '__filename', '__dirname'];
    const run = vm.compileFunction(readFileSync(file, 'utf8'), parameters, { filename: file, parsingContext: context });
    run(module.exports, require, module, file, dirname(file));
    return module.exports;
  };
  return { stackful: load(require.resolve('stackful')), marker: vm.runInContext('Object', context) };
}

async function useAndDrop(registry) {
  const { stackful, marker } = sandbox();
  const { Coroutine, PooledStackAllocator, ProtectedStackAllocator, generate, sleep, spawn } = stackful;
  assert.deepEqual([...generate((emit) => emit(1))], [1]);
  new Coroutine(() => {}, { allocator: new PooledStackAllocator(new ProtectedStackAllocator()) }).resume();
  await spawn(() => sleep(1));
  registry.register(marker);
}

scenario({
  async 'a copy that has nothing parked is collected with its context'() {
    let collected = 0;
    const registry = new FinalizationRegistry(() => collected++);
    for (let n = 0; n < 6; n++) await useAndDrop(registry);
    await collectUntil(() => collected === 6);
    await useAndDrop(registry);
  },

  async 'one that is still in use goes on working after collections'() {
    const { Coroutine } = sandbox().stackful;
    const parked = new Coroutine((self) => self.yield() + 1);
    parked.resume();
    for (let round = 0; round < 4; round++) {
      assert.equal(new Coroutine(() => round).resume().value, round);
      gc();
      await delay(1);
    }
    assert.equal(parked.resume(1).value, 2);
  },
});
