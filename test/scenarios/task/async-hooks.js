const assert = require('node:assert/strict');
const { AsyncResource, createHook, executionAsyncId, executionAsyncResource } = require('node:async_hooks');
const { Channel, callWithStack, park, sleep, spawn, wait, yieldNow } = require('stackful');
const { scenario, delay } = require('../../support/scenario.js');
const { gate, settle } = require('../../support/tasks.js');

async function withHook(callbacks, fn) {
  const hook = createHook(callbacks).enable();
  try {
    await fn();
  } finally {
    hook.disable();
  }
}

/** A tracer of the kind that keeps a stack, and enters only the resources that were made in some context. */
function stackTracer() {
  const contexts = new Map();
  const entered = [];
  return {
    entered,
    current: () => entered.at(-1),
    run(context, fn) {
      entered.push(context);
      try {
        return fn();
      } finally {
        entered.pop();
      }
    },
    init: (id) => entered.length > 0 && contexts.set(id, entered.at(-1)),
    before: (id) => contexts.has(id) && entered.push(contexts.get(id)),
    after: (id) => contexts.has(id) && entered.pop(),
  };
}

/** Waits of every kind, which tasks with even and odd numbers must do in pairs. */
const waitsOf = (n, channel, opened) => [
  () => {},
  yieldNow,
  () => sleep(1),
  () => wait(delay(1)),
  () => wait(opened),
  () => [1, 2, 3].map(() => (n % 2 ? channel.send(n) : channel.receive())),
  () => spawn(yieldNow).join(),
  () => callWithStack(yieldNow),
];

async function checkEveryWait({ run, current }) {
  const [channel, opened] = [new Channel(), delay(10)];
  const body = (n, context) => () => {
    for (const block of waitsOf(n, channel, opened)) {
      block();
      assert.equal(current(), context, String(block));
    }
    assert.equal(callWithStack(current), context);
    assert.equal(spawn(current).join(), context);
    assert.equal(wait(delay(1).then(current)), context);
  };
  const contexts = ['a', undefined, 'b', 'c', undefined, 'd'];
  await Promise.all(contexts.map((each, n) => (each ? run(each, () => spawn(body(n, each))) : spawn(body(n)))));
}

scenario({
  async "a tracer that keeps a stack sees each task's own context, or none"() {
    const tracer = stackTracer();
    await withHook(tracer, () => checkEveryWait(tracer));
    assert.deepEqual(tracer.entered, []);
  },

  async 'so does one that goes by the execution id, or by the resource'() {
    for (const [keyNow, keyOf] of [
      [executionAsyncId, (id) => id],
      [executionAsyncResource, (_id, resource) => resource],
    ]) {
      const contexts = new Map();
      const current = () => contexts.get(keyNow());
      const run = (context, fn) => new AsyncResource('run').runInAsyncScope(() => fn(contexts.set(keyNow(), context)));
      const init = (id, _type, _trigger, resource) => contexts.set(keyOf(id, resource), current());
      await withHook({ init }, () => checkEveryWait({ run, current }));
    }
  },

  async 'a context that is entered inside a task lasts across its waits'() {
    const tracer = stackTracer();
    const body = (name) => () => [tracer.run(`${name} inner`, () => tracer.current(sleep(1))), tracer.current()];
    await withHook(tracer, async () => {
      const seen = await Promise.all(['a', 'b'].map((name) => tracer.run(name, () => spawn(body(name)))));
      assert.deepEqual(seen.flat(), ['a inner', 'a', 'b inner', 'b']);
    });
  },

  async 'a scope in which a task waits is left and entered again, and every before has its after'() {
    const [open, wrong] = [[], []];
    const known = new Set();
    const callbacks = {
      init: (id) => known.add(id),
      before: (id) => known.has(id) && open.push(id),
      after: (id) => known.has(id) && open.pop() !== id && wrong.push(id),
    };
    await withHook(callbacks, async () => {
      const [outer, inner] = [new AsyncResource('outer'), new AsyncResource('inner')];
      const ids = [outer.asyncId(), inner.asyncId()];
      const innermost = () => [park(), open.slice(-2)][1];
      const task = spawn(() => outer.runInAsyncScope(() => callWithStack(() => inner.runInAsyncScope(innermost))));
      await settle();
      assert.ok(!ids.some((id) => open.includes(id)));
      task.wake();
      assert.deepEqual(await task, ids);
    });
    assert.deepEqual(wrong, []);
  },

  async 'every resource of a task is destroyed once, however the task ends'() {
    const [made, destroyed] = [[], []];
    const callbacks = {
      init: (id, type) => type === 'stackful' && made.push(id),
      before() {},
      destroy: (id) => made.includes(id) && destroyed.push(id),
    };
    await withHook(callbacks, async () => {
      const tasks = [spawn(park), spawn(park), spawn(() => sleep(1)), spawn(() => wait(Promise.reject(1)))];
      const ended = Promise.allSettled(tasks);
      tasks[0].cancel();
      await settle();
      tasks[1].cancel();
      await ended;
      await settle();
      await settle();
    });
    assert.ok(made.length >= 4);
    assert.deepEqual(destroyed.sort(), made.sort());
  },

  async 'a hook can be turned on and off while tasks run and wait'() {
    const tracer = stackTracer();
    const hook = createHook(tracer);
    const opened = gate();
    const early = spawn(() => {
      wait(opened);
      const seen = tracer.run('late', () => tracer.current(sleep(1)));
      hook.disable();
      sleep(1);
      return seen;
    });
    await settle();
    hook.enable();
    opened.resolve();
    assert.equal(await early, 'late');
  },

  async 'a stackless task and a callback are destroyed when they end, not when they are collected'() {
    const alive = new Map();
    const callbacks = {
      init: (id, type, _trigger, resource) => type === 'stackful' && alive.set(id, resource),
      destroy: (id) => alive.delete(id),
    };
    await withHook(callbacks, async () => {
      spawn(() => {}, { stackless: true });
      spawn(() => {}, { stackless: true }).cancel();
      spawn(() => {}, { callback() {} });
      assert.equal(alive.size, 4);
      for (let turn = 0; turn < 3; turn++) await settle();
      assert.equal(alive.size, 0);
    });
  },
});
