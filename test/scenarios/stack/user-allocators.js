const assert = require('node:assert/strict');
const { Context, Coroutine, ForcedUnwind, PooledStackAllocator, callWithStack, stats } = require('stackful');
const { CountingAllocator, casesFor, inCoroutine, outcomeOf, started, thrownBy } = require('../../support/fixtures.js');
const { code, scenario } = require('../../support/scenario.js');

const FAILURE = new Error('from the allocator');
const fail = () => assert.fail(FAILURE);

/** Runs `hooks.allocate` or `hooks.deallocate`, once, before it does the work. */
class HookedAllocator extends CountingAllocator {
  constructor(hooks) {
    super();
    this.hooks = hooks;
  }

  runHook(name, argument) {
    const hook = this.hooks[name];
    this.hooks[name] = undefined;
    hook?.(argument);
  }

  allocate(size) {
    this.runHook('allocate', size);
    return super.allocate(size);
  }

  deallocate(stack) {
    this.runHook('deallocate', stack);
    super.deallocate(stack);
  }
}

/** Each returns a function that runs `fn` on a stack from `allocator`, and returns its value. */
const USERS = {
  'a coroutine'(fn, allocator) {
    const coroutine = new Coroutine(fn, { allocator });
    return () => coroutine.resume().value;
  },
  'a coroutine with a pool in between': (fn, inner) =>
    USERS['a coroutine'](fn, new PooledStackAllocator(inner, { capacity: 0 })),
  'a context'(fn, allocator) {
    const context = new Context(fn, { allocator });
    return () => context.jump().data;
  },
  callWithStack: (fn, allocator) => () => callWithStack(fn, { allocator }),
};

const forEachUser = (guarantee, run) => casesFor(USERS, (name) => `${name}: ${guarantee}`, run);
const allocatorFailure = { ...code('STACK_ALLOCATION'), cause: FAILURE };

scenario({
  ...forEachUser('an allocate that throws is the cause of a coded error, and a second try works', (create) => {
    const run = create(() => 'ran', new HookedAllocator({ allocate: fail }));
    assert.throws(run, allocatorFailure);
    assert.equal(stats().live, 0);
    assert.equal(run(), 'ran');
  }),

  ...forEachUser("a deallocate that throws is reported, unless the body's own error is", (create) => {
    assert.throws(
      create(() => {}, new HookedAllocator({ deallocate: fail })),
      allocatorFailure,
    );
    assert.throws(
      create(() => JSON.parse('{'), new HookedAllocator({ deallocate: fail })),
      SyntaxError,
    );
    assert.equal(stats().live, 0);
  }),

  ...forEachUser('both methods can run coroutines on the same allocator, and the values stay apart', (create) => {
    const nested = [];
    const reenter = () => nested.push(inCoroutine(() => 'nested', { allocator }));
    const allocator = new HookedAllocator({ allocate: reenter, deallocate: reenter });
    assert.equal(create(() => 'outer', allocator)(), 'outer');
    assert.deepEqual([nested, allocator.outstanding.size], [['nested', 'nested'], 0]);
  }),

  ...forEachUser('both methods can yield the coroutine that called them', (create) => {
    const allocator = new HookedAllocator({ allocate: Coroutine.yield, deallocate: Coroutine.yield });
    const caller = new Coroutine(create(() => 'ran', allocator));
    assert.deepEqual([caller.resume().done, caller.resume().done], [false, false]);
    assert.equal(
      inCoroutine(() => 'meanwhile', { allocator }),
      'meanwhile',
    );
    assert.deepEqual([caller.resume().value, allocator.outstanding.size], ['ran', 0]);
  }),

  ...forEachUser('a caller that waits in either method can be unwound', (create) => {
    for (const method of ['allocate', 'deallocate']) {
      let caught;
      const run = create(() => {}, new HookedAllocator({ [method]: Coroutine.yield }));
      started(() => {
        caught = thrownBy(run);
      }).unwind();
      assert.ok(caught instanceof ForcedUnwind, method);
    }
  }),

  'a cap refuses the stack too many, until one is free'() {
    const allocator = new CountingAllocator();
    const capped = {
      allocate: (size) => (allocator.outstanding.size < 1 ? allocator.allocate(size) : fail()),
      deallocate: (stack) => allocator.deallocate(stack),
    };
    const first = started((self) => self.yield(), { allocator: capped });
    const second = new Coroutine((_, value) => value, { allocator: capped });
    assert.throws(() => second.resume('refused'), allocatorFailure);
    assert.equal(second.state, 'created');
    first.unwind();
    assert.equal(second.resume('given').value, 'given');
  },

  'a cache can hand out a stack again, however its last body ended'() {
    const stack = new CountingAllocator().allocate(1 << 20);
    const options = { allocator: { allocate: () => stack, deallocate() {} } };
    const swallow = (self) => {
      for (;;) thrownBy(self.yield);
    };
    assert.throws(() => started(fail, options), FAILURE);
    assert.throws(() => started(swallow, options).unwind(), code('UNWIND_SWALLOWED'));
    started((self) => self.yield(), options).unwind();
    assert.equal(new Context(() => 'ran', options).jump().data, 'ran');
  },

  ...casesFor(
    {
      resumes: [(coroutine) => coroutine.resume(), 'suspended'],
      unwinds: [(coroutine) => coroutine.unwind(), 'done'],
      'unwinds and rebinds': [(coroutine) => [coroutine.unwind(), coroutine.rebind(Coroutine.yield)], 'created'],
    },
    (name) => `an allocate that ${name} the coroutine that it serves gets the outer resume refused`,
    ([meddle, state]) => {
      const allocator = new HookedAllocator({ allocate: () => meddle(coroutine) });
      const coroutine = new Coroutine((self) => self.yield(), { allocator });
      assert.match(
        outcomeOf(() => coroutine.resume()),
        /RUNNING|DONE/,
      );
      assert.equal(coroutine.state, state);
      coroutine.unwind();
      assert.deepEqual([allocator.outstanding.size, stats().live], [0, 0]);
    },
  ),

  'a deallocate can rebind and start the coroutine that has just finished'() {
    const restart = () => {
      coroutine.rebind((self) => self.yield());
      coroutine.resume();
    };
    const coroutine = new Coroutine(() => 'first', { allocator: new HookedAllocator({ deallocate: restart }) });
    assert.deepEqual(coroutine.resume(), { value: 'first', done: true });
    assert.deepEqual(coroutine.resume('second'), { value: 'second', done: true });
  },

  'a deallocate that throws leaves the next context of a chain an error, and not a crash'() {
    const successor = new Context(({ data }) => data);
    const context = new Context(() => 'value', { successor, allocator: new HookedAllocator({ deallocate: fail }) });
    assert.throws(() => context.jump(), allocatorFailure);
    assert.deepEqual([context.done, stats().live], [true, 0]);
  },

  'to a deallocate, the context that is about to get the value is running'() {
    const seen = [];
    const meddle = () =>
      inCoroutine(() =>
        seen.push(
          outcomeOf(() => waiter.jump()),
          outcomeOf(() => waiter.unwind()),
        ),
      );
    const ending = new Context(() => 'value', { allocator: new HookedAllocator({ deallocate: meddle }) });
    const waiter = new Context(() => ending.jump().data);
    assert.deepEqual([waiter.jump().data, seen], ['value', ['RUNNING', 'RUNNING']]);
  },

  'an allocator that recurses without end is at fault, and other coroutines go on'() {
    const endless = () => endless() + 1;
    for (const method of ['allocate', 'deallocate']) {
      const error = thrownBy(() => inCoroutine(() => {}, { allocator: new HookedAllocator({ [method]: endless }) }));
      assert.ok(error.cause instanceof RangeError, method);
      assert.equal(
        inCoroutine(() => 'ran', { allocator: new CountingAllocator() }),
        'ran',
      );
    }
  },
});
