// The optimising compiler checks a stack limit of its own. If that is the main stack's, it gives up on a coroutine's.
const assert = require('node:assert/strict');
const { inChild, scenario } = require('../../support/scenario.js');

// Code in which `charCodeAt` was inlined is thrown away when it gets a value that is no string. A plain call is not.
function inlinesBuiltins({ Coroutine }) {
  const attempt = () =>
    new Function(`
      const first = (text) => String.prototype.charCodeAt.call(text, 0); // ${Math.random()}
      %PrepareFunctionForOptimization(first);
      first('a');
      %OptimizeFunctionOnNextCall(first);
      first('a');
      const before = %GetOptimizationStatus(first);
      first(1);
      return %GetOptimizationStatus(first) !== before;
    `)();
  console.log(attempt(), new Coroutine(attempt).resume().value, attempt());
}

scenario({
  'code is optimised as far in a coroutine as on the main stack'() {
    const { status, signal, stdout } = inChild(inlinesBuiltins, { flags: ['--allow-natives-syntax'] });
    assert.deepEqual({ status, signal, stdout }, { status: 0, signal: null, stdout: 'true true true\n' });
  },
});
