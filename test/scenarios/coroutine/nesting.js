const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack, generate, stats } = require('stackful');
const { inCoroutine, started, thrownBy } = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const DEPTH = 1000;
const options = { stackSize: 'small' };
const innermostFirst = Array.from({ length: DEPTH }, (_, index) => index + 1);

/** Calls `bottom` under DEPTH stacks, each entered by `call`, and lists the `finally` blocks that run. */
function nest(call, bottom, left, depth = DEPTH) {
  if (depth === 0) return bottom();
  return call(() => {
    try {
      return nest(call, bottom, left, depth - 1);
    } finally {
      left.push(depth);
    }
  }, options);
}

scenario({
  'coroutines run 1,000 deep, with a collection at the bottom'() {
    const bottom = () => {
      globalThis.gc();
      return stats().live;
    };
    assert.equal(nest(inCoroutine, bottom, []), DEPTH);
    assert.equal(stats().live, 0);
  },

  'an error passes through 1,000 coroutines, or 1,000 contexts'() {
    const error = new Error('from the bottom');
    for (const call of [inCoroutine, (fn) => new Context(fn, options).jump()]) {
      const left = [];
      assert.equal(
        thrownBy(() => nest(call, () => assert.fail(error), left)),
        error,
      );
      assert.deepEqual(left, innermostFirst);
    }
  },

  'values pass through 1,000 suspended iterators, and leaving the outermost unwinds them all'() {
    const left = [];
    const relay = (depth) =>
      generate((emit) => {
        try {
          for (const value of depth === 1 ? [0, 10, 20] : relay(depth - 1)) emit(value + 1);
        } finally {
          left.push(depth);
        }
      }, options);
    const iterator = relay(DEPTH);
    assert.equal(iterator.next().value, DEPTH);
    globalThis.gc();
    assert.equal(iterator.next().value, DEPTH + 10);
    iterator.return();
    assert.deepEqual(left, innermostFirst);
    assert.equal(stats().live, 0);
  },

  'a coroutine yields and unwinds from under 1,000 calls of callWithStack'() {
    const left = [];
    const coroutine = started(() => nest(callWithStack, () => Coroutine.yield(Coroutine.yield()), left));
    globalThis.gc();
    assert.equal(coroutine.resume('deep').value, 'deep');
    coroutine.unwind();
    assert.deepEqual(left, innermostFirst);
    assert.equal(stats().live, 0);
  },
});
