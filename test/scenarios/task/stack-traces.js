const assert = require('node:assert/strict');
const { readFile } = require('node:fs/promises');
const { dirname } = require('node:path');
const { runInNewContext } = require('node:vm');
const stackful = require('stackful');
const { scenario, inChild } = require('../../support/scenario.js');
const { gate, inTask, started } = require('../../support/tasks.js');

const { Channel, Coroutine, Mutex, callWithStack, generate, park, race, scope, select, spawn, wait } = stackful;
const library = dirname(require.resolve('stackful'));

function thrownBy(fn) {
  const thrown = [];
  try {
    fn();
  } catch (error) {
    thrown.push(error);
  }
  assert.equal(thrown.length, 1, 'nothing was thrown');
  return thrown[0];
}

/** The functions in the error's trace whose names end in `Frame`. */
const framesOf = ({ stack }) => [...stack.matchAll(/at (\w+)Frame /g)].map(([, name]) => name).join(' ');

function queryFrame() {
  throw new Error('the query failed');
}

scenario({
  "an error that a wait throws shows the waiter's frames after its own, and none of the library's": inTask(() => {
    const failing = () => Promise.resolve().then(queryFrame);
    for (const waiting of [
      () => wait(failing()),
      () => wait(failing(), { timeout: 1e6 }),
      () => select({ query: failing() }),
      () => spawn(queryFrame).join(),
      () => scope(({ spawn }) => spawn(queryFrame)),
      () => race([queryFrame]),
      () => new Coroutine(queryFrame).resume(),
      () => [...generate(queryFrame)],
      () => callWithStack(queryFrame),
    ]) {
      const controllerFrame = () => waiting();
      const error = thrownBy(controllerFrame);
      assert.equal(framesOf(error), 'query controller', String(waiting));
      assert.ok(!error.stack.includes(library), error.stack);
    }
  }),

  "an error of Node's, which has no frame of the user's, gets them": inTask(() => {
    const loadFrame = () => wait(readFile(`${__filename}.missing`));
    const error = thrownBy(loadFrame);
    assert.deepEqual([error.code, framesOf(error)], ['ENOENT', 'load']);
    const foreign = runInNewContext('new TypeError("of another realm")');
    const foreignFrame = () => wait(Promise.reject(foreign));
    assert.equal(framesOf(thrownBy(foreignFrame)), 'foreign');
  }),

  'the trace follows an error through coroutines and tasks': inTask(() => {
    const daoFrame = () => wait(Promise.resolve().then(queryFrame));
    const serviceFrame = () => generate(daoFrame).next();
    const controllerFrame = () => spawn(serviceFrame, { name: 'service' }).join();
    const routerFrame = () => wait(spawn(controllerFrame));
    const error = thrownBy(routerFrame);
    assert.equal(framesOf(error), 'query dao service controller router');
    assert.match(error.stack, /Task\.join\(\) of task \d+ "service"/);
  }),

  "the library's frames do not count against the limit": inTask(() => {
    const mutex = new Mutex();
    const deepFrame = (depth, fn) => (depth === 0 ? fn() : deepFrame(depth - 1, fn));
    for (const fn of [
      () => wait(Promise.reject(Object.assign(new Error(), { stack: 'Error' }))),
      () => new Channel().receive({ timeout: 0 }),
      () => park({ signal: AbortSignal.abort() }),
      () => stackful.withTimeout(0, park),
    ]) {
      const { stack } = thrownBy(() => deepFrame(20, () => scope(() => mutex.withLock(fn))));
      const frames = stack.split('\n').filter((line) => line.startsWith('    at '));
      assert.equal(frames.filter((line) => line.includes(__filename)).length, 10, stack);
      assert.equal(Error.stackTraceLimit, 10);
    }
  }),

  async 'each of many waiters sees its own frames, and the trace does not grow'() {
    const error = new Error('shared');
    const opened = gate();
    const failed = spawn(() => wait(opened));
    for (const waiting of [() => wait(opened), () => failed.join(), () => wait(Promise.reject(error))]) {
      const evenFrame = () => framesOf(thrownBy(waiting));
      const oddFrame = () => framesOf(thrownBy(waiting));
      const tasks = await started(...Array.from({ length: 200 }, (_, n) => (n % 2 ? oddFrame : evenFrame)));
      failed.catch(() => {});
      opened.reject(error);
      for (const [n, frames] of (await Promise.all(tasks)).entries()) assert.equal(frames, n % 2 ? 'odd' : 'even');
    }
  },

  async 'one error that ends thousands of tasks and coroutines, from many places, stays short'() {
    const error = new Error('shared');
    const throwing = () => wait(Promise.reject(error));
    const bodies = Array.from({ length: 50 }, (_, n) => ({ [`f${n}`]: () => callWithStack(throwing) })[`f${n}`]);
    await Promise.allSettled(Array.from({ length: 2000 }, (_, n) => spawn(bodies[n % 50])));
    assert.ok(error.stack.split('\n').length < 20, error.stack);
  },

  'what is not an error that can be written to is thrown untouched': inTask(() => {
    const frozen = Object.freeze(new Error('frozen'));
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const withStack = (descriptor) => Object.defineProperty(new Error(), 'stack', descriptor);
    const [before, plain] = [frozen.stack, { stack: 'mine' }];
    const odd = [withStack({ get: queryFrame }), withStack({ value: 7 }), withStack({ value: '', writable: false })];
    for (const value of [frozen, plain, proxy, ...odd, 'text', undefined]) {
      const throwing = () => {
        throw value;
      };
      assert.ok(thrownBy(() => wait(Promise.reject(value))) === value);
      assert.ok(thrownBy(() => spawn(() => callWithStack(throwing)).join()) === value);
    }
    assert.deepEqual([frozen.stack, plain], [before, { stack: 'mine' }]);
  }),

  'an unhandled failure names its task'() {
    const { status, stderr } = inChild(({ spawn }) => spawn(() => null.x, { name: 'importer' }).then(() => {}));
    assert.equal(status, 1);
    assert.match(stderr, /TypeError[\s\S]*--- ended task 1 "importer" ---/);
  },
});
