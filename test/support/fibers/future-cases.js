// What holds for our Future and for that of the `fibers` package alike. It runs on Node 14 too.
'use strict';
const assert = require('node:assert');

const same = assert.deepStrictEqual;
const failure = (message) => ({ name: 'Error', message });

function thrownBy(fn) {
  try {
    fn();
  } catch (error) {
    return error;
  }
  assert.fail('nothing was thrown');
}

const uncaught = () => new Promise((resolve) => process.once('uncaughtException', resolve));
const fail = (error) => () => {
  throw error;
};

module.exports = (Fiber, Future) => {
  const inFiber = (fn) => Future.task(fn).promise();
  function later(error, value) {
    const future = new Future();
    setImmediate(future.resolver(), error, value);
    return future;
  }
  function failed(error) {
    const future = new Future();
    future.throw(error);
    return future;
  }

  return {
    'a future resolves once, and shows its state in plain properties'() {
      const future = new Future();
      same([{ ...future }, future.isResolved()], [{}, false]);
      assert.throws(() => future.get(), failure('Future must resolve before value is ready'));
      assert.throws(() => future.throw(0), failure('Must throw non-empty error'));
      future.resolve(() => {}).return(1);
      same({ ...future }, { value: 1, resolved: true });
      same([future.isResolved(), future.get(), future.wait()], [true, 1, 1]);
      assert.throws(() => future.return(2), failure('Future resolved more than once'));
      assert.throws(() => future.throw(), failure('Future resolved more than once'));
      same([{ ...failed('text') }, thrownBy(() => failed('text').get())], [{ error: 'text', resolved: true }, 'text']);
    },

    'the methods are enumerable, and a function can inherit from Future'() {
      same(Object.keys(Future), ['task', 'wrap', 'wait', 'fromPromise']);
      same(
        Object.keys(Future.prototype).join(' '),
        'get return throw detach isResolved resolver resolve resolveSuccess proxy proxyErrors promise wait',
      );
      function Heir() {
        Future.call(this);
      }
      Heir.prototype = Object.create(Future.prototype);
      const heir = new Heir();
      later(null, 'value').proxy(heir);
      return inFiber(() => same(heir.wait(), 'value'));
    },

    'callbacks run in order, at once, whether added before or after'() {
      for (const [error, expected] of [
        [null, ['errback undefined 1', 'value 1', 'success 1', false, true, false, false]],
        ['no', ['errback no undefined', true, true, true, true]],
      ]) {
        for (const early of [true, false]) {
          const log = [];
          const [future, ...others] = Array.from({ length: 5 }, () => new Future());
          if (early) future.resolver()(error, 1);
          future
            .resolve((thrown, value) => log.push(`errback ${thrown} ${value}`))
            .resolve(others[0], (value) => log.push(`value ${value}`))
            .resolveSuccess((value) => log.push(`success ${value}`))
            .proxyErrors(others[2])
            .proxyErrors([others[3]])
            .proxy(others[1]);
          if (!early) future.resolver()(error, 1);
          same([...log, ...others.map((other) => other.isResolved())], expected);
        }
      }
    },

    async 'a callback that throws is an uncaught exception, and the others still run'() {
      const future = new Future();
      const log = [];
      future.resolve(fail('from callback')).resolve(() => log.push('ran'));
      future.return();
      same([...log, await uncaught()], ['ran', 'from callback']);
    },

    async 'the error of a detached future is an uncaught exception'() {
      Future.task(fail('first')).detach();
      same(await uncaught(), 'first');
      fail('second').future(true)();
      same(await uncaught(), 'second');
    },

    'Future.wait takes futures and arrays, and throws none of their errors'() {
      return inFiber(() => {
        const futures = [later(null, 1), later('no'), later(null, 3)];
        same(Future.wait(futures[0], futures.slice(1), futures[0], []), undefined);
        same([futures[0].get(), futures[1].error, futures[2].get()], [1, 'no', 3]);
        Future.wait();
        assert.throws(() => Future.wait(5), failure('5 is not a future'));
        assert.throws(() => Future.wait([[1, 2]]), failure('1,2 is not a future'));
      });
    },

    'waiting needs a fiber'() {
      assert.throws(() => new Future().wait(), failure("Can't wait without a fiber"));
      assert.throws(() => Future.wait(failed('no')), failure("Can't wait without a fiber"));
    },

    'resolving a future runs its waiter before returning'() {
      const future = new Future();
      const log = [];
      Fiber(() => log.push(future.wait())).run();
      future.return('waiter');
      same(log, ['waiter']);
    },

    async 'a future function starts on the next tick, with its receiver and arguments'() {
      const log = [];
      function add(a, b) {
        log.push('started');
        return this.base + a + later(null, b).wait();
      }
      const object = { base: 1, add: add.future() };
      const sum = object.add(2, 3);
      same([log, sum instanceof Future, String(object.add)], [[], true, `<<Future ${add}.future()>>`]);
      await new Promise((resolve) => process.nextTick(resolve));
      same([...log, await sum.promise()], ['started', 6]);
    },

    'a waiting fiber makes the first unstarted call itself, and only once'() {
      return inFiber(() => {
        let calls = 0;
        const where = (() => later(null, [++calls, Fiber.current]).wait()[1]).future();
        const [first, second] = [where(), where()];
        Future.wait(later(), first, second, first);
        same([first.get() === Fiber.current, second.get() === Fiber.current, calls], [true, false, 2]);
      });
    },

    async 'a task of several functions gives their values in order, or the last error'() {
      const slow = () => later(null, 'slow').wait();
      same(await Future.task(slow, () => 'quick').promise(), ['slow', 'quick']);
      const all = Future.task(() => later('late').wait(), fail('early'), slow);
      same(await all.promise().catch((error) => error), 'late');
      assert.throws(() => Future.task(1), TypeError);
    },

    'wrap turns a callback into a future, and keeps the return value'() {
      function call(error, callback) {
        setImmediate(callback, error, this.name, 2);
        return 'handle';
      }
      const object = { name: 'me', one: Future.wrap(call), all: Future.wrap(call, true) };
      return inFiber(() => {
        same([object.one(null)._, object.one(null).wait(), object.all(null).wait()], ['handle', 'me', ['me', 2]]);
        assert.throws(() => object.all(new Error('no')).wait(), failure('no'));
      });
    },

    'wrap adds to the methods of an object or a function, and leaves the original alone'() {
      const answer = (value) => (callback) => callback(null, value);
      const request = Object.assign(answer('called'), { get: answer('got'), version: 2 });
      const object = Object.assign(Object.create({ inherited: answer(1) }), { request, size: 3 });
      const wrapped = Future.wrap(object);
      same(Object.keys(wrapped), ['requestFuture', 'inheritedFuture']);
      same([wrapped.size, wrapped.request, wrapped.inheritedFuture().get()], [3, request, 1]);
      const { requestFuture } = wrapped;
      same([requestFuture().get(), requestFuture.getFuture().get(), requestFuture.version], ['called', 'got', 2]);
      same(requestFuture.call(null).get(), 'called');
      same(Future.wrap(object, true, '').inherited().get(), [1]);
      same([...Object.keys(object), ...Object.keys(request)], ['request', 'size', 'get', 'version']);
      same(Future.wrap(1), undefined);
    },

    'promises convert in both directions'() {
      return inFiber(() => {
        same(Future.fromPromise(later(null, 1).promise()).wait(), 1);
        assert.throws(() => Future.fromPromise(later(new Error('no')).promise()).wait(), failure('no'));
      });
    },

    'get throws the same error, and keeps its trace as futureStack'() {
      const error = new Error('no');
      const { stack } = error;
      const future = failed(error);
      for (let round = 0; round < 2; round++) assert.ok(thrownBy(() => future.get()) === error);
      same([error.stack, error.futureStack, Object.keys(error)], [stack, stack, []]);
    },

    'an error that computes its own trace also shows the latest caller of get'() {
      const error = Object.defineProperty({}, 'stack', { get: () => 'Heading\n    at origin', configurable: true });
      const future = failed(error);
      thrownBy(function earlier() {
        future.get();
      });
      thrownBy(function latest() {
        future.get();
      });
      assert.match(error.stack, /^Heading\n {4}at latest .*\n {4}- - - - -\n {4}at origin$/s);
      assert.doesNotMatch(error.stack, /earlier/);
      error.stack = 'replaced';
      same(error.stack, 'replaced');
    },

    'a wait goes through Fiber.yield and run, so that replacing them sees it'() {
      const log = [];
      const [{ yield: suspend }, { run }] = [Fiber, Fiber.prototype];
      const future = new Future();
      const fiber = Fiber(() => future.wait());
      Fiber.yield = () => log.push('yield') && suspend();
      Fiber.prototype.run = function () {
        return log.push('run') && run.call(this);
      };
      fiber.run();
      future.return();
      Fiber.yield = suspend;
      Fiber.prototype.run = run;
      same(log, ['run', 'yield', 'run']);
    },
  };
};
