const assert = require('node:assert/strict');
const { BLOCK, FLAGS, findFailure, flagsFor, node } = require('../../oracle/run.js');
const { major, scenario, skip } = require('../../support/scenario.js');

function passes(script) {
  const { status, signal, stdout, stderr } = node([...flagsFor(BLOCK), require.resolve(`../../oracle/${script}`)]);
  assert.deepEqual({ status, signal }, { status: 0, signal: null }, stdout + stderr);
}

const cases = {};

FLAGS.forEach((flags, block) => {
  cases[`random programs give the same results parked as not, under ${flags.join(' ') || 'the default flags'}`] =
    () => {
      const failure = findFailure(block * BLOCK, block === 0 ? 400 : 80);
      assert.ok(!failure, failure?.report);
    };
});

scenario({
  ...cases,

  'the generator finds stale pointers to trimmed arrays when their cure is taken out'() {
    if (major === 18) skip('V8 10.2 survives such a pointer so often that finding one takes half a minute');
    const env = { STACKFUL_SKIP_CURE: 'trimmed-arrays' };
    const failure = findFailure(0, 20 * BLOCK, { env });
    assert.ok(failure?.signal, failure?.report ?? 'no program failed');
    const withCure = findFailure(failure.seed - (failure.seed % BLOCK), (failure.seed % BLOCK) + 1);
    assert.ok(!withCure, withCure?.report);
  },

  'each tier that a program asks for is the one that runs': () => passes('check-tiers.js'),
  'parked frames of each tier outlast breakpoints, coverage and walks of the heap': () => passes('check-tools.js'),
});
