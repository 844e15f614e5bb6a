const assert = require('node:assert/strict');
const { sleep, spawn } = require('stackful');
const { SharedConditionVariable, SharedMutex } = require('stackful/dispatcher');
const { open, range, shared, stopAtGate, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, delay, scenario } = require('../../support/scenario.js');

scenario({
  'a mutex excludes the tasks of every thread': using({ threads: 2, ioThreads: 1 }, async (d) => {
    const box = { mutex: new SharedMutex(), data: shared() };
    const here = spawn(() => require('../../fixtures/dispatcher/jobs.cjs').increment(box, 2000));
    const there = range(6).map((n) => d.post('increment', [box, 2000], { queue: n % 2 }));
    await Promise.all([here, ...there, d.postIo('increment', [box, 2000])]);
    assert.deepEqual([box.data[0], box.mutex.locked], [16_000, false]);
  }),

  'a lock keeps its class and identity inside arguments, results, items and batches': using(
    { threads: 1 },
    async (d) => {
      const mutex = (await d.post('makeMutex')).get('mutex');
      const [first, second] = await d.post('args', [mutex, { again: mutex, condition: new SharedConditionVariable() }]);
      assert.ok(first === second.again && second.condition instanceof SharedConditionVariable);
      const copies = [first, (await d.stream('args', [mutex]).next()).value, ...(await d.forEach('echo', [mutex]))];
      mutex.lock();
      assert.ok(copies.every((copy) => copy instanceof SharedMutex && copy.locked));
      first.unlock();
      assert.equal(mutex.locked, false);
    },
  ),

  'waiting parks only the task, and can time out or be aborted': using({ threads: 1 }, async (d) => {
    const mutex = new SharedMutex();
    const gate = shared();
    const controller = new AbortController();
    mutex.lock();
    const aborted = d.post('lockOnce', [mutex, gate], { signal: controller.signal });
    const patient = d.post('lockOnce', [mutex, gate]);
    await assert.rejects(d.post('lockOnce', [mutex, gate, { timeout: 5 }]), code('TIMEOUT'));
    controller.abort();
    await assert.rejects(aborted, { name: 'AbortError' });
    mutex.unlock();
    assert.equal(await patient, false);
  }),

  'a waiter that is cancelled just as it gets the mutex passes it on': async () => {
    const mutex = new SharedMutex();
    for (let turns = 0; turns < 6; turns++) {
      mutex.lock();
      const [first, second] = range(2).map(() => spawn(() => mutex.withLock(() => sleep(0))));
      await delay(1);
      mutex.unlock();
      const third = spawn(() => mutex.withLock(() => mutex.abandoned));
      for (let turn = 0; turn < turns; turn++) await null;
      spawn(() => first.cancel());
      await second;
      assert.equal(await third, false);
    }
  },

  'a thread that relocks at once does not starve the others': using({ threads: 2 }, async (d) => {
    const mutex = new SharedMutex();
    const gate = shared();
    const hammers = range(3).map(() => d.post('hammer', [mutex, gate], { queue: 0 }));
    await until(() => gate[0] === 3);
    for (const _ of range(10)) await d.post('lockOnce', [mutex], { queue: 1 });
    open(gate);
    await Promise.all(hammers);
  }),

  'a waiter whose thread is stuck does not keep the mutex from the others': using({ threads: 2 }, async (d) => {
    const mutex = new SharedMutex();
    const gate = shared();
    mutex.lock();
    const late = d.post('lockOnce', [mutex, gate], { queue: 0 });
    await until(() => gate[0] === 1);
    await delay(30);
    const stuck = await stopAtGate(d, 'block', { queue: 0 });
    mutex.unlock();
    await d.post('lockOnce', [mutex], { queue: 1 });
    open(stuck.gate);
    await late;
  }),

  'a mutex is freed, and marked, when its holder ends, is cancelled or dies': using({ threads: 2 }, async (d) => {
    const mutex = new SharedMutex();
    for (const ending of ['returns', 'is cancelled', 'dies']) {
      const [gate, arrived] = [shared(), shared()];
      const controller = new AbortController();
      const job = ending === 'dies' ? 'lingerThenExit' : 'linger';
      const holder = d.post('lockThen', [mutex, job, gate], { queue: 0, signal: controller.signal }).catch(() => {});
      await until(() => gate[0] === 1);
      const waiter = d.post('lockOnce', [mutex, arrived], { queue: 1 });
      await until(() => arrived[0] === 1);
      if (ending === 'is cancelled') controller.abort();
      else open(gate);
      assert.equal(await waiter, true, ending);
      await holder;
      assert.deepEqual([mutex.locked, mutex.abandoned], [false, false]);
    }
    await assert.rejects(d.post('lockThen', [mutex, 'exit', 1]), code('WORKER_EXIT'));
    assert.ok(mutex.abandoned && mutex.tryLock() && mutex.abandoned);
    mutex.unlock();
    await spawn(() => mutex.lock());
    assert.deepEqual([mutex.locked, mutex.abandoned], [false, true]);
  }),

  'misuse throws, and leaves the lock as it was': async () => {
    const mutex = new SharedMutex();
    const condition = new SharedConditionVariable();
    assert.throws(() => mutex.unlock(), code('NOT_HELD'));
    assert.throws(() => mutex.lock({ timeout: -1 }), code('INVALID_ARGUMENT'));
    assert.throws(() => mutex.lock.call(condition), code('INVALID_ARGUMENT'));
    await spawn(() => {
      assert.throws(() => condition.wait(mutex), code('NOT_HELD'));
      assert.throws(() => condition.wait({}), code('INVALID_ARGUMENT'));
      mutex.withLock(() => assert.throws(() => mutex.lock(), code('DEADLOCK')));
    });
    mutex.lock();
    assert.throws(() => mutex.lock(), code('OUTSIDE_TASK'));
    assert.throws(() => condition.wait(mutex), code('OUTSIDE_TASK'));
    await assert.rejects(spawn(() => mutex.unlock()).then(), code('NOT_HELD'));
    assert.equal(mutex.tryLock(), false);
    mutex.unlock();
  },

  'two threads take turns through a condition variable': using({ threads: 2 }, async (d) => {
    const [mutex, condition, data] = [new SharedMutex(), new SharedConditionVariable(), shared()];
    await Promise.all([0, 1].map((queue) => d.post('takeTurns', [mutex, condition, data, queue, 1500], { queue })));
    assert.equal(data[0], 3000);
  }),

  'notifyOne wakes one live waiter that came before it, and notifyAll the rest': using({ threads: 2 }, async (d) => {
    const [mutex, condition, gate] = [new SharedMutex(), new SharedConditionVariable(), shared()];
    const post = (queue, signal) => d.post('awaitNotice', [mutex, condition, gate], { queue, signal });
    const controller = new AbortController();
    condition.notifyOne();
    const gone = [post(0), post(1, controller.signal)];
    await until(() => gate[0] === 2 && !mutex.locked);
    controller.abort();
    await Promise.allSettled([...gone, d.post('exit', [1], { queue: 0 })]);

    const waiters = range(8).map((n) => post(n % 2));
    await until(() => gate[0] === 10 && !mutex.locked);
    for (const woken of [1, 2, 3]) {
      condition.notifyOne();
      await until(() => gate[1] >= woken);
      await delay(10);
      assert.equal(gate[1], woken);
    }
    condition.notifyAll();
    await Promise.all(waiters);
  }),

  'a wait that times out or is cancelled holds the mutex again, and loses no notice': async () => {
    const [mutex, condition] = [new SharedMutex(), new SharedConditionVariable()];
    const waitThenUnlock = (options) => {
      mutex.lock();
      try {
        condition.wait(mutex, options);
      } finally {
        mutex.unlock();
      }
    };
    await assert.rejects(spawn(() => waitThenUnlock({ timeout: 1 })).then(), code('TIMEOUT'));
    const [first, second] = range(2).map(() => spawn(waitThenUnlock));
    await delay(1);
    mutex.lock();
    condition.notifyOne();
    await delay(10);
    first.cancel();
    mutex.unlock();
    await assert.rejects(first.then(), { name: 'AbortError' });
    await second;
  },
});
