const assert = require('node:assert/strict');
const { getEventListeners } = require('node:events');
const { readFile } = require('node:fs/promises');
const { runInNewContext } = require('node:vm');
const stackful = require('stackful');
const { scenario, code, delay } = require('../../support/scenario.js');
const { aborted, gate, inTask, settle, started } = require('../../support/tasks.js');

const { Context, Task, callWithStack, generate, park, runOnMainStack, sleep, spawn, wait, yieldNow } = stackful;

scenario({
  'wait returns the value, under any frames': inTask(() => {
    assert.deepEqual(
      [1, 2].map((n) => wait(delay(1, n * 2))),
      [2, 4],
    );
    assert.match(wait(readFile(__filename, 'utf8')), /under any frames/);
  }),

  'a rejection is thrown as it is': inTask(() => {
    for (const reason of [new Error('no'), undefined, null, 0, Symbol('reason')]) {
      assert.throws(
        () => wait(Promise.reject(reason)),
        (error) => error === reason,
      );
    }
  }),

  'wait takes thenables, tasks and promises of other realms': inTask(() => {
    // biome-ignore lint/suspicious/noThenProperty: it is what is being tested
    const twice = { then: (resolve) => [resolve(1), resolve(2)] };
    assert.deepEqual(
      [twice, spawn(() => 3), runInNewContext('Promise.resolve(4)')].map((p) => wait(p)),
      [1, 3, 4],
    );
  }),

  'a promise that a wait gave up on does not end a later wait': inTask(() => {
    const [late, rejected] = [gate(), gate()];
    assert.throws(() => wait(late, { timeout: 1 }), code('TIMEOUT'));
    assert.throws(() => wait(rejected, { timeout: 0 }), code('TIMEOUT'));
    late.resolve('late');
    rejected.reject(new Error('handled by the wait that gave up'));
    assert.equal(wait(delay(3, 'own')), 'own');
  }),

  'a signal aborts a wait, with its reason as the cause, and no listener stays': inTask(() => {
    const controller = new AbortController();
    const { signal } = controller;
    assert.equal(wait(Promise.resolve(1), { signal, timeout: 2 ** 40 }), 1);
    assert.equal(getEventListeners(signal, 'abort').length, 0);
    setImmediate(() => controller.abort('why'));
    assert.throws(() => wait(gate(), { signal }), aborted('why'));
    assert.throws(() => wait(Promise.reject(new Error('also aborted')), { signal }), aborted('why'));
    sleep(1);
  }),

  async 'any number of waits share one listener'() {
    const controller = new AbortController();
    const body = () => assert.throws(() => park({ signal: controller.signal }), aborted('all'));
    const tasks = await started(...Array(30).fill(body));
    assert.equal(getEventListeners(controller.signal, 'abort').length, 1);
    controller.abort('all');
    await Promise.all(tasks);
  },

  async 'a delay too long for a timer does not end at once'() {
    const tasks = await started(
      () => sleep(2 ** 31),
      () => sleep(Number.POSITIVE_INFINITY),
    );
    await delay(5);
    for (const task of tasks) {
      assert.equal(task.state, 'suspended');
      task.cancel();
    }
  },

  async 'a call that would park outside a task says how to fix it'() {
    const expected = { ...code('OUTSIDE_TASK'), message: /spawn\(.*await/ };
    const [parked] = await started(park);
    const calls = [
      () => wait(gate()),
      () => sleep(1),
      yieldNow,
      park,
      () => parked.join(),
      () => stackful.scope(() => {}),
    ];
    for (const call of calls) assert.throws(call, expected);
    parked.wake();
    await spawn(async () => {
      wait(delay(1));
      await null;
      assert.equal(Task.current, undefined);
      assert.throws(() => wait(gate()), expected);
    });
  },

  'wait parks the whole task from inside coroutines and other stacks': inTask(() => {
    const task = Task.current;
    const inner = () =>
      generate((emit) => {
        for (const n of [1, 2]) emit(callWithStack(() => wait(delay(1, n))));
        assert.equal(Task.current, task);
      });
    const outer = generate((emit) => {
      for (const n of inner()) emit(wait(delay(1, n * 10)));
    });
    assert.deepEqual([...outer], [10, 20]);
  }),

  'a coroutine can go on in another task, and wait while it is unwound': inTask(() => {
    let cleaned = false;
    const names = generate((emit) => {
      try {
        for (;;) emit(wait(delay(1, Task.current.name)));
      } finally {
        cleaned = wait(delay(1, true));
      }
    });
    for (const name of ['a', 'b']) assert.equal(spawn(() => names.next().value, { name }).join(), name);
    names.return();
    assert.equal(cleaned, true);
  }),

  'a task is no coroutine, and cannot park from a Context or the main stack': inTask(() => {
    assert.throws(() => stackful.Coroutine.yield(), code('OUTSIDE_COROUTINE'));
    assert.throws(() => runOnMainStack(yieldNow), { ...code('OUTSIDE_TASK'), message: /runOnMainStack/ });
    assert.equal(
      runOnMainStack(() => Task.current),
      undefined,
    );
    assert.throws(() => new Context(yieldNow).jump(), code('OUTSIDE_TASK'));
    yieldNow();
  }),

  'park tells a wake from a timeout, and an early wake counts once': inTask(() => {
    const task = Task.current;
    setImmediate(() => task.wake());
    assert.equal(park(), 'signaled');
    assert.equal(park({ timeout: 1 }), 'timeout');
    task.wake();
    task.wake();
    assert.equal(park({ timeout: 0 }), 'signaled');
    assert.equal(park({ timeout: 0 }), 'timeout');
  }),

  async 'wake does not end any other wait'() {
    const opened = gate();
    const [task] = await started(() => [wait(opened), park()]);
    task.wake();
    await settle();
    assert.equal(task.state, 'suspended');
    opened.resolve(1);
    assert.deepEqual(await task, [1, 'signaled']);
  },

  'a wrong argument is named': inTask(() => {
    const wrong = [
      ['promise', TypeError, () => wait(42)],
      ['promise', TypeError, () => wait(null)],
      ['options', TypeError, () => wait(gate(), 5)],
      ['timeout', RangeError, () => wait(gate(), { timeout: -1 })],
      ['timeout', TypeError, () => park({ timeout: '1' })],
      ['signal', TypeError, () => park({ signal: null })],
      ['ms', RangeError, () => sleep(Number.NaN)],
      ['ms', TypeError, () => sleep()],
      ['fn', TypeError, () => stackful.shield()],
      ['body', TypeError, () => stackful.scope({})],
      ['source', TypeError, () => stackful.iterate([1])],
      ['body', TypeError, () => spawn('body')],
      ['options', TypeError, () => spawn(park, null)],
      ['priority', RangeError, () => spawn(park, { priority: 'urgent' })],
      ['scheduler', TypeError, () => spawn(park, { scheduler: {} })],
      ['signal', TypeError, () => spawn(park, { signal: {} })],
      ['callback', TypeError, () => spawn(park, { callback: 1 })],
      ['stackless', TypeError, () => spawn(park, { stackless: 1 })],
      ['allocator', TypeError, () => new stackful.Scheduler({ allocator: 1 })],
    ];
    for (const [name, { name: kind }, call] of wrong) {
      assert.throws(call, { ...code('INVALID_ARGUMENT'), name: kind, message: new RegExp(`"${name}"`) });
    }
    assert.throws(() => new Task(), code('INVALID_ARGUMENT'));
    assert.equal(stackful.Scheduler.default.stats().staged, 0);
  }),

  'a task that waits for its own promise is told of the deadlock': inTask(() => {
    for (const options of [{ timeout: 1 }, undefined]) {
      assert.throws(() => wait(Task.current.promise, options), code('DEADLOCK'));
    }
  }),

  async 'a task can wait again after a promise that it gave up on has settled'() {
    const givingUp = [(late) => wait(late, { timeout: 0 }), (late) => stackful.withTimeout(0, () => wait(late))];
    for (const giveUp of givingUp) {
      for (const ending of ['resolve', 'reject']) {
        const [late, next] = [gate(), gate()];
        const task = spawn(() => {
          assert.throws(() => giveUp(late), code('TIMEOUT'));
          late[ending]('late');
          sleep(1);
          setImmediate(next.resolve, 'next');
          return wait(next);
        });
        await next;
        await settle();
        assert.equal(task.state, 'terminated');
        assert.equal(await task, 'next');
      }
    }
  },
});
