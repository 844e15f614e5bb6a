// What the `fibers` package does otherwise, or has no counterpart for.
const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const { once } = require('node:events');
const { Worker } = require('node:worker_threads');
const { Coroutine, callWithStack, generate, runOnMainStack, sleep, spawn, stats } = require('stackful');
const Fiber = require('stackful/fibers');
const { scenario, code, collectUntil } = require('../../support/scenario.js');

scenario({
  'only the future module adds to Function.prototype'() {
    assert.equal(Function.prototype.future, undefined);
    require('stackful/fibers/future');
    assert.equal(typeof Function.prototype.future, 'function');
  },

  async 'import gives what require gives'() {
    assert.equal((await import('stackful/fibers')).default, Fiber);
    assert.equal((await import('stackful/fibers/future')).default, require('stackful/fibers/future'));
  },

  'a fiber yields from a coroutine inside it, and reset unwinds both'() {
    const { live } = stats();
    const log = [];
    const fiber = Fiber(() => {
      const values = generate((emit) => {
        try {
          for (;;) emit(callWithStack(() => Fiber.yield(Fiber.current)));
        } finally {
          log.push('unwound');
        }
      });
      for (const value of values) log.push(value);
    });
    assert.equal(fiber.run(), fiber);
    assert.equal(Fiber.current, undefined);
    fiber.run(1);
    assert.equal(stats().live, live + 3);
    fiber.reset();
    assert.deepEqual([log, stats().live], [[1, 'unwound'], live]);
  },

  'a fiber is no coroutine, and is not current on the main stack'() {
    const outer = new Coroutine(() =>
      Fiber(() => {
        assert.throws(() => Coroutine.yield(), code('OUTSIDE_COROUTINE'));
        return [Coroutine.current, runOnMainStack(() => Fiber.current)];
      }).run(),
    );
    assert.deepEqual(outer.resume(), { value: [undefined, undefined], done: true });
  },

  async 'a fiber inside a task can wait, and cancelling the task unwinds it'() {
    const log = [];
    const fiber = Fiber(() => {
      try {
        sleep(1);
        Fiber.yield(Fiber.current === fiber);
        setImmediate(() => task.cancel());
        sleep(60_000);
      } finally {
        log.push('unwound');
      }
    });
    const task = spawn(() => {
      log.push(fiber.run());
      fiber.run();
    });
    await assert.rejects(async () => task, { name: 'AbortError' });
    assert.deepEqual([log, fiber.started, Fiber.current], [[true, 'unwound'], false, undefined]);
  },

  'errors have a code'() {
    assert.throws(() => Fiber(1), code('INVALID_ARGUMENT'));
    assert.throws(() => Fiber.yield(), code('OUTSIDE_COROUTINE'));
    assert.throws(() => Fiber(() => Fiber.current.run()).run(), code('RUNNING'));
    assert.throws(() => Fiber(() => {}).throwInto(), code('DONE'));
  },

  'a fiber that swallows the zombie error for ever loses its stack, and can run again'() {
    const fiber = Fiber(() => {
      for (;;) {
        try {
          Fiber.yield('waiting');
        } catch {}
      }
    });
    for (let round = 0; round < 2; round++) {
      assert.equal(fiber.run(), 'waiting');
      assert.throws(() => fiber.reset(), code('UNWIND_SWALLOWED'));
      assert.equal(fiber.started, false);
    }
  },

  async 'a collected fiber that throws is a warning'() {
    const warnings = [];
    process.once('warning', (warning) => warnings.push(warning));
    Fiber(() => {
      try {
        Fiber.yield();
      } catch {
        throw new Error('cleanup failed');
      }
    }).run();
    await collectUntil(() => warnings.length > 0);
    assert.match(warnings[0].detail, /cleanup failed/);
  },

  "a run that overflows the caller's stack leaves the fiber usable"() {
    const { live } = stats();
    const fiber = Fiber(() => Fiber.yield('first'));
    let left = 1000;
    function dive() {
      try {
        dive();
      } catch {}
      if (left-- <= 0) return;
      fiber.run();
      if (left % 2) fiber.reset();
    }
    dive();
    fiber.reset();
    assert.deepEqual([fiber.run(), fiber.run('last'), stats().live], ['first', 'last', live]);
  },

  'a fiber keeps the AsyncLocalStorage context of the run that started it'() {
    const storage = new AsyncLocalStorage();
    const fiber = Fiber(() => Fiber.yield() ?? storage.getStore());
    const runAs = (name) => storage.run(name, () => fiber.run());
    assert.deepEqual(['a', 'b', 'c', 'd'].map(runAs), [undefined, 'a', undefined, 'c']);
  },

  'a frozen error comes out of get'() {
    const future = new (require('stackful/fibers/future'))();
    future.throw(Object.freeze(new Error('frozen')));
    assert.throws(() => future.get(), { message: 'frozen' });
  },

  async 'a worker runs fibers, and ends with one suspended'() {
    const source = `const Fiber = require(${JSON.stringify(require.resolve('stackful/fibers'))});
      globalThis.kept = Fiber(() => Fiber.yield(7));
      process.exitCode = kept.run();`;
    assert.deepEqual(await once(new Worker(source, { eval: true }), 'exit'), [7]);
  },
});
