// At the very limit of a stack, a call works or throws a RangeError, and then nothing is lost or half done.
const assert = require('node:assert/strict');
const {
  Context,
  Coroutine,
  PooledStackAllocator,
  callWithStack,
  generate,
  runOnMainStack,
  sink,
  stats,
} = require('stackful');
const { CountingAllocator, MiB, allocators, casesFor, inCoroutine, started } = require('../../support/fixtures.js');
const { inChild, scenario } = require('../../support/scenario.js');

const PADDINGS = Array.from({ length: 12 }, (_, words) => Array(words).fill(0));

/**
 * Calls `fn` with no room, and again with a word more each time, until it returns. Any error but a RangeError fails.
 * Each try goes on from whatever the last one left behind.
 */
function withLeastRoom(fn) {
  const tries = { overflows: 0, isOver: false, value: undefined, error: undefined };
  const recurse = () => {
    try {
      recurse();
    } catch {}
    for (let index = PADDINGS.length - 1; index >= 0 && !tries.isOver; index--) {
      try {
        tries.value = fn(...PADDINGS[index]);
        tries.isOver = true;
      } catch (error) {
        tries.overflows++;
        tries.error = error;
        tries.isOver = error.name !== 'RangeError';
      }
    }
  };
  recurse();
  if (tries.error?.name !== 'RangeError') throw tries.error ?? new Error('the limit was never reached');
  assert.ok(tries.isOver, 'it never worked');
  return tries.value;
}

const SMALL = { stackSize: 'small' };

/** Each makes one kind of call at the limit, with stacks from `options`, and checks that it happened exactly once. */
const CALLS = {
  creating(options) {
    assert.equal(withLeastRoom(() => new Coroutine(() => 1, options)).resume().value, 1);
    assert.equal(withLeastRoom(() => new Context(() => 1, options)).jump().data, 1);
  },

  starting(options) {
    const coroutine = new Coroutine((self, first) => self.yield(first), options);
    assert.deepEqual(
      withLeastRoom(() => coroutine.resume(1)),
      { value: 1, done: false },
    );
    coroutine.unwind();
  },

  'the last resume'(options) {
    const coroutine = started((self) => self.yield(), options);
    assert.deepEqual(
      withLeastRoom(() => coroutine.resume(1)),
      { value: 1, done: true },
    );
  },

  throw(options) {
    const coroutine = started((self) => assert.throws(self.yield, /thrown in/), options);
    const error = new Error('thrown in');
    assert.equal(withLeastRoom(() => coroutine.throw(error)).done, true);
  },

  yield(options) {
    const coroutine = new Coroutine((self) => withLeastRoom(() => self.yield(1)), options);
    assert.deepEqual(
      [coroutine.resume(), coroutine.resume(2)],
      [
        { value: 1, done: false },
        { value: 2, done: true },
      ],
    );
  },

  unwind(options) {
    const caught = [];
    const coroutine = started((self) => assert.throws(self.yield, (error) => caught.push(error) > 0), options);
    withLeastRoom(() => coroutine.unwind());
    assert.deepEqual([coroutine.state, caught.length, caught[0] instanceof Error], ['done', 1, false]);
  },

  exit(options) {
    const body = (self) => {
      assert.throws(
        () => withLeastRoom(() => self.exit(1)),
        (error) => !(error instanceof Error),
      );
    };
    assert.equal(inCoroutine(body, options), 1);
  },

  rebind(options) {
    const coroutine = started(() => {}, options);
    withLeastRoom(() => coroutine.rebind(() => 1));
    assert.equal(coroutine.resume().value, 1);
  },

  iterating(options) {
    const iterator = generate((emit) => [1, 2].forEach(emit), options);
    const next = () => withLeastRoom(() => iterator.next()).value;
    assert.deepEqual([next(), next(), next()], [1, 2, undefined]);
  },

  pushing(options) {
    const target = sink((input) => [...input], options);
    for (const value of [1, 2]) withLeastRoom(() => target.push(value));
    assert.deepEqual(
      withLeastRoom(() => target.end()),
      [1, 2],
    );
  },

  'callWithStack and runOnMainStack'(options) {
    let calls = 0;
    const count = () => ++calls;
    assert.equal(
      withLeastRoom(() => callWithStack(count, options)),
      1,
    );
    assert.equal(
      inCoroutine(() => withLeastRoom(() => runOnMainStack(count)), options),
      2,
    );
  },

  jumping(options) {
    const successor = new Context(({ data }) => [...data, 'successor'], options);
    const entry = ({ from, data }) => {
      const second = withLeastRoom(() => from.jump(data));
      return [second.data, Context.current === context];
    };
    const context = new Context(entry, { ...options, successor });
    const first = withLeastRoom(() => context.jump(1));
    assert.ok(first.from === context && first.data === 1);
    assert.deepEqual(withLeastRoom(() => context.jump(2)).data, [2, true, 'successor']);
  },

  'unwinding a context'(options) {
    const context = new Context(({ from }) => from.jump(), options);
    context.jump();
    withLeastRoom(() => context.unwind());
    assert.equal(context.done, true);
  },

  'allocating and deallocating'({ allocator }) {
    const stack = withLeastRoom(() => allocator.allocate(MiB));
    withLeastRoom(() => allocator.deallocate(stack));
  },
};

function checkCall(call) {
  const counted = new CountingAllocator();
  const kinds = [
    counted,
    new PooledStackAllocator(counted, { capacity: 0 }),
    ...Object.values(allocators).map((create) => create()),
  ];
  for (const allocator of kinds) {
    inCoroutine(() => call({ ...SMALL, allocator }), SMALL);
    // A stack that could not be deallocated at the limit has been by the end of the coroutine around it.
    assert.deepEqual([stats().live, counted.outstanding.size], [0, 0]);
  }
}

scenario({
  ...casesFor(CALLS, (name) => `${name} at the limit happens once or not at all`, checkCall),

  ...casesFor(
    allocators,
    (name) => `overflow on a ${name} stack is a RangeError, again and again, and its neighbours are untouched`,
    (create) => {
      const options = { allocator: create(), stackSize: 'small' };
      const recurse = (link) => recurse({ link }) + 1;
      const body = (self) => {
        const mine = { name: 'intact' };
        while (self.yield()) assert.throws(recurse, RangeError);
        return mine.name;
      };
      const all = [1, 2, 3].map(() => started(body, options));
      for (const index of [1, 1, 0, 2]) all[index].resume(true);
      globalThis.gc();
      assert.deepEqual(
        all.map((coroutine) => coroutine.resume(false).value),
        ['intact', 'intact', 'intact'],
      );
      assert.throws(() => inCoroutine(recurse, options), RangeError);
    },
  ),

  // V8 compiles a function only with 40 KiB to spare, so the first call of each is the one that overflows.
  'a result is not lost when the first coroutine ever to finish does so near the limit'() {
    const child = inChild(({ Coroutine, ProtectedStackAllocator }) => {
      const create = () =>
        new Coroutine((self) => self.yield() + self.yield(), { allocator: new ProtectedStackAllocator() });
      const coroutine = create();
      const resume = (value) => coroutine.resume(value);
      resume();
      resume(1);
      const recurse = () => {
        try {
          return recurse();
        } catch {
          return resume(2);
        }
      };
      console.log(recurse().value);
    });
    assert.deepEqual([child.stdout, child.stderr], ['3\n', '']);
  },
});
