// What holds for our Fiber and for that of the `fibers` package alike. It runs on Node 14 too.
'use strict';
const assert = require('node:assert');

const same = assert.deepStrictEqual;
const failure = (name, message) => ({ name, message });
const notYielding = failure('Error', 'This Fiber is not yielding');

module.exports = (Fiber) => {
  function yielding(fn = () => Fiber.yield()) {
    const fiber = Fiber(fn);
    fiber.run();
    return fiber;
  }

  return {
    'a fiber is made with or without new, or by a subclass'() {
      class Job extends Fiber {}
      for (const fiber of [Fiber(() => 1), new Fiber(() => 1), new Job(() => 1), Fiber.call({}, () => 1)]) {
        same([fiber instanceof Fiber, fiber.run()], [true, 1]);
      }
      same(new Job(() => Fiber.current.constructor).run(), Job);
    },

    'values cross in both directions, and a finished fiber starts again'() {
      const fiber = Fiber((first) => first + Fiber.yield(first * 2));
      for (const first of [1, 10]) {
        same([fiber.started, fiber.run(first), fiber.started, fiber.run(5)], [false, first * 2, true, first + 5]);
      }
    },

    'the function gets the global object, and as many arguments as run did'() {
      const fiber = Fiber(function (...args) {
        return [this === globalThis, args];
      });
      same(fiber.run(), [true, []]);
      same(fiber.run(undefined), [true, [undefined]]);
    },

    'whatever a fiber throws comes out of run, and it can then run again'() {
      const fiber = Fiber((thrown) => {
        throw thrown;
      });
      for (const thrown of [new Error('failed'), undefined, 0]) {
        assert.throws(
          () => fiber.run(thrown),
          (error) => error === thrown,
        );
        same([fiber.started, Fiber.current], [false, undefined]);
      }
    },

    'current is the innermost fiber, whoever resumes it'() {
      const inner = yielding(() => {
        for (;;) Fiber.yield(Fiber.current);
      });
      const outer = Fiber(() => [inner.run() === inner, Fiber.current === outer]);
      same([...outer.run(), Fiber.current], [true, true, undefined]);
    },

    'throwInto throws at the yield, and back at the caller if nothing catches it'() {
      const error = new Error('give up');
      const fiber = yielding(() => {
        try {
          Fiber.yield();
        } catch (caught) {
          Fiber.yield(caught);
        }
      });
      assert.strictEqual(fiber.throwInto(error), error);
      assert.throws(
        () => fiber.throwInto(),
        (thrown) => thrown === undefined,
      );
      same(fiber.started, false);
    },

    'reset throws one zombie error from every yield, and returns what the function returns'() {
      const fiber = yielding(() =>
        [[], [], [1, 2]].map((args) => {
          try {
            return Fiber.yield(...args);
          } catch (error) {
            return Fiber.current === fiber && fiber.started && error;
          }
        }),
      );
      const errors = fiber.reset();
      same([errors[0], new Set(errors).size, fiber.started], [new Error('This Fiber is a zombie'), 1, false]);
    },

    'reset runs finally blocks, hides the zombie error, and leaves the fiber as new'() {
      let cleanups = 0;
      const fiber = yielding(() => {
        try {
          return Fiber.yield('again');
        } finally {
          cleanups++;
        }
      });
      same([fiber.reset(), cleanups, fiber.reset('ignored'), cleanups], [undefined, 1, undefined, 1]);
      same([fiber.run(), fiber.run('done')], ['again', 'done']);
    },

    'another error raised by a zombie comes out of reset'() {
      const fiber = yielding(() => {
        try {
          Fiber.yield();
        } catch {
          throw new RangeError('cleanup failed');
        }
      });
      assert.throws(() => fiber.reset(), failure('RangeError', 'cleanup failed'));
    },

    'a zombie can run other fibers, which yield as usual'() {
      const fiber = yielding(() => {
        try {
          Fiber.yield();
        } catch {
          return Fiber(() => Fiber.yield('inner')).run();
        }
      });
      same(fiber.reset(), 'inner');
    },

    'a running fiber refuses run, throwInto and reset, also from a fiber inside it'() {
      function misuse() {
        assert.throws(() => outer.run(1, 2), failure('Error', 'This Fiber is already running'));
        assert.throws(() => outer.throwInto(1), notYielding);
        assert.throws(() => outer.reset(), notYielding);
        return 'refused';
      }
      const outer = Fiber(() => [misuse(), Fiber(misuse).run()]);
      same(outer.run(), ['refused', 'refused']);
    },

    'misuse has its own class and message, and leaves the fiber as it was'() {
      const fiber = yielding();
      const type = (message) => failure('TypeError', message);
      assert.throws(() => Fiber(), type('Fiber expects 1 argument'));
      assert.throws(() => new Fiber(() => {}, 1), type('Fiber expects 1 argument'));
      assert.throws(() => Fiber({}), type('Fiber expects a function'));
      assert.throws(() => Fiber.yield(), failure('Error', 'yield() called with no fiber running'));
      assert.throws(() => yielding(() => Fiber.yield(1, 2)), type('yield() expects 1 or no arguments'));
      assert.throws(() => Fiber(() => {}).throwInto(1), notYielding);
      assert.throws(() => fiber.run(1, 2), type('run() excepts 1 or no arguments'));
      assert.throws(() => fiber.throwInto(1, 2), type('throwInto() expects 1 or no arguments'));
      assert.throws(() => fiber.reset(1), type('reset() expects no arguments'));
      for (const method of [fiber.run, fiber.throwInto, fiber.reset]) {
        for (const receiver of [null, 1, {}, Object.create(fiber)]) {
          assert.throws(() => method.call(receiver), type('Illegal invocation'));
        }
      }
      same(fiber.run('intact'), 'intact');
    },

    'a fiber has no keys of its own, and copying every key to another harms neither'() {
      const from = yielding();
      same(Reflect.ownKeys(from), []);
      same(Object.keys(Fiber), ['yield', 'current', 'poolSize', 'fibersCreated']);
      same(Object.keys(Fiber.prototype), ['started', 'reset', 'run', 'throwInto']);
      same(Fiber.prototype.started, undefined);
      from.user = 'ada';
      const to = Fiber(() => Fiber.current.user);
      for (const key in from) to[key] = from[key];
      same([to.started, to.run(), from.run('intact')], [false, 'ada', 'intact']);
    },

    'a frozen fiber works'() {
      const fiber = Object.freeze(Fiber(() => Fiber.yield(1)));
      same([fiber.run(), fiber.run(2)], [1, 2]);
    },

    'assigning to current or fibersCreated does nothing'() {
      const before = Fiber.fibersCreated;
      Fiber.current = Fiber.fibersCreated = 'other';
      same([Fiber.current, Fiber.fibersCreated], [undefined, before]);
    },

    'poolSize stacks are reused, and fibersCreated counts the rest'() {
      function stacksMadeFor(count) {
        const before = Fiber.fibersCreated;
        for (const fiber of Array.from({ length: count }, () => yielding())) fiber.run();
        return Fiber.fibersCreated - before;
      }
      same(Fiber.poolSize, 120);
      const made = [0, '7.5', 1e9, -1, 120].map((size) => {
        Fiber.poolSize = size;
        if (size >= 0) same(Fiber.poolSize, Math.trunc(size));
        stacksMadeFor(150);
        return stacksMadeFor(150);
      });
      same(made, [150, 143, 0, 0, 30]);
    },

    'running out of stack is a RangeError that the fiber can catch'() {
      const recurse = () => recurse() + 1;
      const fiber = Fiber(() => {
        assert.throws(recurse, RangeError);
        Fiber.yield('caught');
        recurse();
      });
      same(fiber.run(), 'caught');
      assert.throws(() => fiber.run(), RangeError);
    },

    async 'an unreachable fiber is unwound as a zombie, and a reachable one is not'() {
      const seen = [];
      const start = (name) =>
        yielding(() => {
          try {
            Fiber.yield();
          } catch (error) {
            seen.push([name, error.message, Fiber.current instanceof Fiber, Fiber.current.started]);
            throw error;
          }
        });
      const kept = start('kept');
      start('lost');
      for (let round = 0; round < 200 && seen.length === 0; round++) {
        await new Promise((resolve) => setTimeout(resolve, 1));
        globalThis.gc();
        // `fibers` unwinds them at the next run of any fiber.
        yielding(() => {});
      }
      same(seen, [['lost', 'This Fiber is a zombie', true, true]]);
      same([kept.started, kept.run()], [true, undefined]);
    },
  };
};
