const assert = require('node:assert/strict');
const { Coroutine, ForcedUnwind, callWithStack, stats } = require('stackful');
const { CountingAllocator, casesFor, inCoroutine, started, thrownBy } = require('../../support/fixtures.js');
const { code, scenario } = require('../../support/scenario.js');

function withFinally(fn, cleanUp) {
  try {
    return fn();
  } finally {
    cleanUp();
  }
}

/** Each ends a suspended coroutine early. Resumed with 'exit', the body exits. */
const ENDINGS = {
  'unwind()': (coroutine) => coroutine.unwind(),
  'exit()': (coroutine) => coroutine.resume('exit'),
  disposing: (coroutine) => coroutine[Symbol.dispose](),
  'a break from for-of'(coroutine) {
    for (const _ of coroutine) break;
  },
  'an error in for-of'(coroutine) {
    assert.throws(() => Array.from(coroutine, () => JSON.parse('{')), SyntaxError);
  },
  destructuring(coroutine) {
    const [first] = coroutine;
    assert.equal(first, 'waiting');
  },
};

function waitForEver(self) {
  while (self.yield('waiting') !== 'exit');
  self.exit();
}

function swallowForEver(attempt, counts = { swallowed: 0 }) {
  for (;;) if (thrownBy(attempt) instanceof ForcedUnwind) counts.swallowed++;
}

scenario({
  ...casesFor(
    ENDINGS,
    (name) => `${name} runs every finally block, innermost first, and releases the stack`,
    (end) => {
      const log = [];
      const allocator = new CountingAllocator();
      const layer = (name, fn) => () => withFinally(fn, () => log.push(name));
      const body = (self) => {
        const inner = layer('inner', () => waitForEver(self));
        const middle = layer('middle', () => [0].forEach(inner));
        layer('outer', () => callWithStack(middle, { allocator }))();
        log.push('went on');
      };
      const coroutine = started(body, { allocator });
      end(coroutine);
      assert.deepEqual(log, ['inner', 'middle', 'outer']);
      assert.deepEqual([coroutine.state, allocator.outstanding.size, stats().live], ['done', 0, 0]);
    },
  ),

  ...casesFor(
    { 'unwind()': ENDINGS['unwind()'], 'exit()': ENDINGS['exit()'], 'for-of': ENDINGS['a break from for-of'] },
    (name) => `an error in a finally block comes out of ${name}, after the outer blocks have run`,
    (end) => {
      const error = new Error('in finally');
      const log = [];
      const failing = (self) =>
        withFinally(
          () => waitForEver(self),
          () => assert.fail(error),
        );
      const coroutine = started((self) =>
        withFinally(
          () => failing(self),
          () => log.push('outer'),
        ),
      );
      assert.equal(
        thrownBy(() => end(coroutine)),
        error,
      );
      assert.deepEqual([log, coroutine.state], [['outer'], 'done']);
    },
  ),

  'exit gives the last result, whatever the body does about it'() {
    assert.deepEqual(new Coroutine(({ exit }) => [1].forEach(exit)).resume(), { value: 1, done: true });
    const swallowing = (self) => {
      thrownBy(() => self.exit('first'));
      thrownBy(() => self.exit('second'));
      return 'returned';
    };
    assert.equal(inCoroutine(swallowing), 'first');
  },

  'a swallowed ForcedUnwind is thrown again by each later yield, which does not suspend'() {
    const caught = [];
    const coroutine = started((self) => {
      for (const attempt of [self.yield, self.yield, Coroutine.yield, self.exit]) caught.push(thrownBy(attempt));
    });
    assert.equal(coroutine.unwind(), undefined);
    assert.equal(caught.length, 4);
    assert.ok(caught.every((error) => error instanceof ForcedUnwind));
    assert.equal(coroutine.state, 'done');
  },

  'a finally block can run and unwind other coroutines, whose yields suspend as usual'() {
    const log = [];
    const cleanUp = () => {
      const helper = new Coroutine((self) =>
        withFinally(
          () => self.yield('yielded'),
          () => log.push('helper unwound'),
        ),
      );
      log.push(helper.resume().value);
      helper.unwind();
    };
    started((self) => withFinally(self.yield, cleanUp)).unwind();
    assert.deepEqual(log, ['yielded', 'helper unwound']);
  },

  'unwinding a parent leaves its suspended child alone'() {
    const child = new Coroutine((self) => self.yield());
    started((self) => self.yield(child.resume())).unwind();
    assert.deepEqual(child.resume('alive'), { value: 'alive', done: true });
  },

  "a ForcedUnwind that is not the coroutine's own is an ordinary error"() {
    let foreign;
    started((self) => {
      foreign = thrownBy(self.yield);
    }).unwind();
    for (const error of [foreign, new ForcedUnwind()]) {
      assert.equal(
        thrownBy(() => started(waitForEver).throw(error)),
        error,
      );
    }
  },

  'after 10,000 swallowed the stack is taken away, and no finally block runs'() {
    const allocator = new CountingAllocator();
    const counts = { swallowed: 0, finallyBlocks: 0 };
    const body = (self) =>
      withFinally(
        () => swallowForEver(self.yield, counts),
        () => counts.finallyBlocks++,
      );
    const coroutine = started(body, { allocator, name: 'stubborn' });
    assert.throws(() => coroutine.unwind(), { ...code('UNWIND_SWALLOWED'), message: /stubborn/ });
    // The first is the one that unwind() threw.
    assert.deepEqual(counts, { swallowed: 10_001, finallyBlocks: 0 });
    assert.deepEqual([coroutine.state, allocator.outstanding.size, stats().live], ['done', 0, 0]);
    coroutine.rebind((self) => self.yield('usable'));
    assert.deepEqual([...coroutine], ['usable']);
  },

  'a swallowed exit ends the same way, out of resume'() {
    assert.throws(() => inCoroutine((self) => swallowForEver(self.exit)), code('UNWIND_SWALLOWED'));
  },

  'taking a stack away passes through builtins and callWithStack, and stops at the coroutine'() {
    const loop = () => callWithStack(() => [2, 1].sort(() => swallowForEver(Coroutine.yield)));
    const stubborn = started(() => JSON.stringify({ toJSON: () => [{ toString: loop }, 1].join() }));
    const parent = new Coroutine((self) => self.yield(thrownBy(() => stubborn.unwind()).code));
    assert.equal(parent.resume().value, 'ERR_STACKFUL_UNWIND_SWALLOWED');
    assert.deepEqual(parent.resume(JSON.stringify([[1, 2].join()])), { value: '["1,2"]', done: true });
    assert.equal(stats().live, 0);
  },
});
