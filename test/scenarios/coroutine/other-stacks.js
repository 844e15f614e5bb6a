// callWithStack and runOnMainStack.
const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack, generate, runOnMainStack, stats } = require('stackful');
const { CountingAllocator, descend, inCoroutine, invalid, started, thrownBy } = require('../../support/fixtures.js');
const { code, inChild, scenario } = require('../../support/scenario.js');

const main = Context.current;
const PLACES = [(fn) => fn(), inCoroutine, callWithStack, (fn) => new Context(fn).jump().data];

scenario({
  'both pass no arguments, and give back the value or the error, from anywhere'() {
    const error = new Error('failure');
    for (const call of [callWithStack, runOnMainStack]) {
      for (const from of PLACES) {
        assert.deepEqual(
          from(() => call((...args) => args)),
          [],
        );
        assert.equal(
          from(() => thrownBy(() => call(() => assert.fail(error)))),
          error,
        );
      }
      assert.throws(() => call('fn'), invalid('TypeError', 'fn'));
    }
    assert.equal(stats().live, 0);
  },

  'callWithStack holds a recursion that the main stack cannot, and keeps no stack'() {
    const deep = () => descend(100_000, () => 'bottom');
    const before = stats();
    assert.throws(deep, RangeError);
    assert.equal(callWithStack(deep), 'bottom');
    assert.throws(() => callWithStack(deep, { stackSize: 'small' }), RangeError);
    assert.equal(stats().stackBytesReserved, before.stackBytesReserved);
  },

  'callWithStack takes an allocator, and checks its options'() {
    const allocator = new CountingAllocator();
    assert.equal(
      callWithStack(() => allocator.outstanding.size, { allocator, stackSize: 'large' }),
      1,
    );
    assert.deepEqual([allocator.sizes, allocator.outstanding.size], [[8 << 20], 0]);
    assert.throws(() => callWithStack(assert.fail, null), invalid('TypeError', 'options'));
    assert.throws(() => callWithStack(assert.fail, { allocator: null }), invalid('TypeError', 'allocator'));
  },

  'callWithStack is an ordinary call to the coroutine around it, and is no coroutine itself'() {
    const coroutine = new Coroutine((self) => callWithStack(() => self.yield(Coroutine.current)));
    assert.equal(coroutine.resume().value, coroutine);
    assert.deepEqual(coroutine.resume('back'), { value: 'back', done: true });
    assert.equal(
      callWithStack(() => Coroutine.current),
      undefined,
    );
    assert.throws(() => callWithStack(Coroutine.yield), code('OUTSIDE_COROUTINE'));
  },

  'runOnMainStack has the room of the main stack, however small the calling one is'() {
    const deep = () => descend(4000, () => Context.current);
    assert.throws(() => inCoroutine(deep, { stackSize: 16 << 10 }), RangeError);
    assert.equal(
      inCoroutine(() => runOnMainStack(deep), { stackSize: 16 << 10 }),
      main,
    );
  },

  'no coroutine is current inside runOnMainStack, and the caller goes on afterwards'() {
    const coroutine = started(() => {
      runOnMainStack(() => {
        assert.equal(Coroutine.current, undefined);
        assert.throws(() => Coroutine.yield(), code('OUTSIDE_COROUTINE'));
      });
      return Coroutine.yield();
    });
    assert.equal(coroutine.resume('after').value, 'after');
  },

  'coroutines run inside runOnMainStack, and can call it again'() {
    const nested = (depth) =>
      depth === 0 ? [] : [...generate((emit) => [depth, ...runOnMainStack(() => nested(depth - 1))].forEach(emit))];
    assert.deepEqual(nested(4), [4, 3, 2, 1]);
  },

  'alternating without end is a RangeError'() {
    const recurse = () => inCoroutine(() => runOnMainStack(recurse), { stackSize: 'small' });
    assert.throws(recurse, RangeError);
    assert.equal(stats().live, 0);
  },

  'running out of main stack inside runOnMainStack leaves no async scope open'() {
    const alternate = ({ Coroutine, runOnMainStack }) => {
      const recurse = () => new Coroutine(() => runOnMainStack(recurse), { stackSize: 'small' }).resume();
      require('node:assert').throws(recurse, RangeError);
    };
    const { status, stderr } = inChild(alternate, {
      flags: ['--stack-size=200', '--stress-flush-code', '--gc-interval=20000'],
    });
    assert.equal(status, 0, stderr);
  },
});
