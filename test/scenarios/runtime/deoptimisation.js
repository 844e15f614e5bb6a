const assert = require('node:assert/strict');
const { Coroutine } = require('stackful');
const { scenario } = require('../../support/scenario.js');

require('node:v8').setFlagsFromString('--allow-natives-syntax');
const prepare = new Function('f', '%PrepareFunctionForOptimization(f)');
const optimise = new Function('f', '%OptimizeFunctionOnNextCall(f)');
const deoptimise = new Function('f', '%DeoptimizeFunction(f)');
const statusOf = new Function('f', 'return %GetOptimizationStatus(f)');

/** Parks coroutines in optimised code that has folded `settings.factor` in, then calls `invalidate`. */
function parkInOptimisedCode(invalidate) {
  const settings = { factor: 2 };
  const compute = new Function(
    'settings',
    `return (pause, n) => { const box = { n }; pause(); return box.n * settings.factor } // ${Math.random()}`,
  )(settings);
  const pause = () => Coroutine.current && Coroutine.yield();
  prepare(compute);
  for (let n = 0; n < 3; n++) new Coroutine(() => compute(pause, n))[Symbol.iterator]().next();
  compute(pause, 1);
  const unoptimised = statusOf(compute);
  optimise(compute);
  compute(pause, 1);
  const optimised = statusOf(compute);
  assert.notEqual(optimised, unoptimised);

  const coroutines = [10, 20, 30].map((n) => new Coroutine(() => compute(pause, n)));
  for (const coroutine of coroutines) coroutine.resume();
  for (let scavenge = 0; scavenge < 8; scavenge++) gc({ type: 'minor' });
  invalidate(settings, compute);
  assert.notEqual(statusOf(compute), optimised);
  gc();
  return coroutines.map((coroutine) => coroutine.resume().value);
}

scenario({
  'a suspended frame sees a constant that changed under it'() {
    assert.deepEqual(
      parkInOptimisedCode((settings) => {
        settings.factor = 0.5;
      }),
      [5, 10, 15],
    );
  },

  'a suspended frame can be deoptimised from another coroutine'() {
    assert.deepEqual(
      parkInOptimisedCode((_, compute) => new Coroutine(() => deoptimise(compute)).resume()),
      [20, 40, 60],
    );
  },
});
