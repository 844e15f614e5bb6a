// An ending reaches everyone that it should, and what has ended holds on to nothing.
const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const { getEventListeners } = require('node:events');
const { promiseHooks } = require('node:v8');
const stackful = require('stackful');
const { SharedMutex } = require('stackful/dispatcher');
const { scenario, code, collectUntil, delay, inChild } = require('../../support/scenario.js');
const { aborted, gate, inTask, settle, started } = require('../../support/tasks.js');

const { Channel, ConditionVariable, Mutex, Task, callWithStack, generate, park, scope, select, shield } = stackful;
const { sleep, spawn, wait, withTimeout, yieldNow } = stackful;

const failure = new Error('failure');
const isFailure = (error) => error === failure;

scenario({
  async 'a cancellation reaches a child whose lock the parent needs before it can unwind'() {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    const [parent] = await started(() =>
      scope((children) => {
        children.spawn(() => mutex.withLock(park));
        mutex.withLock(() => condition.wait(mutex));
      }),
    );
    parent.cancel('why');
    await assert.rejects(parent.promise, aborted('why'));
    assert.equal(mutex.locked, false);
  },

  async 'it reaches the children of every open scope before it returns, but for those opened inside a shield'() {
    const opened = gate();
    const signals = new Map();
    const open = (name, rest) => () =>
      scope(({ spawn }) => [signals.set(name, spawn(() => wait(opened)).signal), rest()]);
    const shielded = () => shield(open('shielded', () => wait(opened)));
    const inCoroutine = () => generate(open('coroutine', () => callWithStack(open('stack', shielded)))).next();
    const [parent] = await started(() => scope(({ spawn }) => spawn(open('outer', inCoroutine))));
    parent.cancel('why');
    const reasons = [...signals].map(([name, { reason }]) => `${name} ${reason}`);
    assert.deepEqual(reasons, ['outer why', 'coroutine why', 'stack why', 'shielded undefined']);
    opened.resolve();
    await assert.rejects(parent.promise, aborted('why'));
  },

  "a scope's failure, a timeout and a task's own cancel reach inner scopes whose body is in a shield": inTask(() => {
    const stuck = (first) => () =>
      scope(({ spawn }) => {
        const child = spawn(park);
        first?.();
        shield(() => wait(child.catch(() => {})));
      });
    assert.throws(() => scope(({ spawn }) => [spawn(() => wait(Promise.reject(failure))), stuck()()]), isFailure);
    assert.throws(() => withTimeout(1, stuck()), code('TIMEOUT'));
    assert.throws(() => spawn(stuck(() => Task.current.cancel('why'))).join(), aborted('why'));
  }),

  async 'the children of a scope that a cancelled task opens never run'() {
    const task = spawn(() => {
      Task.current.cancel('why');
      scope(({ spawn }) => [spawn(() => process.exit(1)), shield(() => sleep(1))]);
    });
    await assert.rejects(task.promise, aborted('why'));
  },

  async 'it goes down a chain of scopes that is deeper than the stack of whoever cancels'() {
    let last;
    const descend = (depth) => () => {
      last = Task.current;
      return depth === 0 ? park() : scope(({ spawn }) => spawn(descend(depth - 1)));
    };
    const [root] = await started(descend(2000));
    await spawn(() => root.cancel('why'), { stackSize: 'small' });
    assert.equal(last.signal.reason, 'why');
    await assert.rejects(root.promise, aborted('why'));
  },

  'a scope waits for the promise that a child returns, and counts its failure': inTask(() => {
    for (const options of [undefined, { stackless: true }]) {
      let isDone = false;
      const child = scope(({ spawn }) => spawn(() => delay(2).then(() => (isDone = true)), options));
      assert.deepEqual([isDone, wait(child.join())], [true, true]);
      const failing = () => delay(1).then(() => Promise.reject(failure));
      assert.throws(() => scope(({ spawn }) => [spawn(failing, options), spawn(park), park()]), isFailure);
    }
  }),

  'an async child hears of a cancellation by its signal, and obeying it is no failure': inTask(() => {
    const value = scope(({ spawn, cancel }) => {
      spawn(async () => await delay(1e6, 0, { signal: Task.current.signal }));
      spawn(async () => park());
      yieldNow();
      cancel();
      return 'value';
    });
    assert.equal(value, 'value');
  }),

  async 'an async body that is cancelled in a wait leaves no unhandled rejection'() {
    const [task] = await started(async () => park());
    task.cancel();
    await assert.rejects(task.promise, { name: 'AbortError' });
    await settle();
  },

  async "a clean-up that a task gets inside a scope or a timeout stays the task's"() {
    for (const around of [scope, (fn) => withTimeout(1e6, fn), (fn) => scope(() => scope(fn))]) {
      const mutex = new SharedMutex();
      await spawn(() => around(() => mutex.lock()));
      assert.equal(mutex.locked, false);
    }
  },

  async 'a signal works although another listener stops its event, or dispatches a false one'() {
    const controller = new AbortController();
    const { signal } = controller;
    signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
    const tasks = [spawn(park, { signal }), spawn(() => park({ signal }))];
    await settle();
    signal.dispatchEvent(new Event('abort'));
    await settle();
    for (const task of tasks) assert.equal(task.state, 'suspended');
    controller.abort('why');
    await Promise.all(tasks.map((task) => assert.rejects(task.promise, aborted('why'))));
    assert.equal(getEventListeners(signal, 'abort').length, 1);
  },

  async 'receivers that are cancelled after they were handed messages give them back in order'() {
    const channel = new Channel();
    const receivers = await started(...Array(3000).fill(() => channel.receive()));
    for (const n of receivers.keys()) channel.trySend(n);
    for (const [n, receiver] of receivers.entries()) if (n % 3 > 0) receiver.cancel();
    const received = await Promise.all(receivers.filter((_, n) => n % 3 === 0));
    channel.close();
    assert.deepEqual([...received, ...channel], [...receivers.keys()]);
  },

  async 'waits that give up add only a few reactions to a promise, however many they are'() {
    const [other] = await started(park);
    const forever = gate();
    for (const awaited of [forever, other]) {
      let reactions = 0;
      const parent = awaited.promise ?? awaited;
      const stop = promiseHooks.onInit((_, from) => void (from === parent && reactions++));
      for (let round = 0; round < 10; round++) {
        const tasks = await started(
          ...Array(20).fill(() => wait(awaited)),
          () => wait(awaited, { timeout: 1e6 }),
          () => select({ awaited }),
        );
        for (const task of tasks) task.cancel();
        await Promise.allSettled(tasks);
      }
      stop();
      assert.equal(reactions, 2);
    }
    const [late] = await started(() => wait(forever));
    forever.resolve('at last');
    assert.equal(await late, 'at last');
    other.wake();
  },

  async 'a wait that gave up keeps neither its task nor its stores alive'() {
    const storage = new AsyncLocalStorage();
    const forever = gate();
    let collected = 0;
    const registry = new FinalizationRegistry(() => collected++);
    const begin = (store) => {
      const task = storage.run(store, spawn, () => assert.throws(() => wait(forever, { timeout: 1 })));
      for (const object of [store, task]) registry.register(object);
    };
    begin({});
    await collectUntil(() => collected === 2);
    forever.resolve(registry);
    storage.disable();
  },

  'no listener stays on process once no task is left'() {
    const { status, stdout } = inChild(async ({ spawn, sleep }) => {
      const counts = [];
      const count = () => counts.push(process.listenerCount('beforeExit'));
      count();
      for (let round = 0; round < 2; round++) {
        await spawn(() => count(sleep(1)));
        count(await new Promise(setImmediate));
      }
      console.log(counts.join(' '));
    });
    assert.deepEqual([status, stdout.trim()], [0, '0 1 0 1 0']);
  },

  "a scope waits for another library's promise, but starts no lazy thenable": inTask(() => {
    let runs = 0;
    // biome-ignore lint/suspicious/noThenProperty: a query builder runs its query at each call of `then`
    const query = { then: (resolve) => resolve(++runs) };
    const child = scope(({ spawn }) => spawn(() => query));
    assert.deepEqual([child.join(), runs], [query, 0]);
    assert.equal(wait(child), 1);

    class Foreign {
      static resolve() {}
      // biome-ignore lint/suspicious/noThenProperty: it stands for a promise library
      then(_resolve, reject) {
        setTimeout(reject, 1, failure);
      }
    }
    assert.throws(() => scope(({ spawn }) => spawn(() => new Foreign())), failure);
  }),
});
