const assert = require('node:assert/strict');
const { ProtectedStackAllocator, Scheduler, Task, park, sleep, spawn, stats, wait, yieldNow } = require('stackful');
const { scenario, code, collectUntil } = require('../../support/scenario.js');
const { gate, inTask, settle, started } = require('../../support/tasks.js');

const failure = new Error('failure');
const isFailure = (error) => error === failure;
function fail() {
  throw failure;
}

function countingAllocator(limit = Number.POSITIVE_INFINITY) {
  const inner = new ProtectedStackAllocator();
  return {
    held: 0,
    allocate(size) {
      if (this.held === limit) fail();
      this.held++;
      return inner.allocate(size);
    },
    deallocate(stack) {
      this.held--;
      inner.deallocate(stack);
    },
  };
}

scenario({
  async 'a task goes through its states, and holds a stack only between start and end'() {
    const allocator = countingAllocator();
    const seen = [];
    const look = () => seen.push(`${task.state} ${allocator.held}`);
    const task = spawn(() => [look(), park()], { allocator });
    look();
    await settle();
    look();
    task.wake();
    look();
    await task;
    look();
    assert.deepEqual(seen, ['staged 0', 'active 1', 'suspended 1', 'pending 1', 'terminated 0']);
  },

  async 'a task is a thenable with catch and finally'() {
    assert.deepEqual(await spawn((...args) => args), []);
    assert.equal(await spawn(fail).catch(isFailure), true);
    const log = [];
    log.push(await spawn(() => 1).finally(() => log.push('finally')));
    assert.deepEqual(log, ['finally', 1]);
  },

  'join returns or throws, to every joiner and again later': inTask(() => {
    const slow = spawn(() => [sleep(5), 'value'][1]);
    const joiners = [1, 2].map(() => spawn(() => slow.join()));
    assert.throws(() => slow.join({ timeout: 0 }), code('TIMEOUT'));
    assert.deepEqual(
      [...joiners, slow, slow].map((task) => task.join()),
      Array(4).fill('value'),
    );
    const failing = spawn(fail);
    assert.throws(() => failing.join(), isFailure);
    assert.throws(() => failing.join(), isFailure);
  }),

  async 'a task that has ended can be joined from anywhere, and ignores cancel and wake'() {
    const [task] = await started(() => 1);
    task.cancel();
    task.wake();
    assert.deepEqual([task.join(), task.signal.aborted], [1, false]);
  },

  'a task cannot wait for itself': inTask(() => {
    assert.throws(() => Task.current.join(), code('DEADLOCK'));
    assert.throws(() => wait(Task.current), code('DEADLOCK'));
  }),

  async 'a callback hears of each ending once, outside any task'() {
    const heard = [];
    const callback = (...args) => heard.push([Task.current, ...args]);
    spawn(() => 1, { callback });
    spawn(fail, { callback });
    spawn(park, { callback }).cancel('why');
    spawn(() => wait(Promise.reject(0)), { callback });
    await settle();
    assert.deepEqual(heard.splice(0, 2), [
      [undefined, null, 1],
      [undefined, failure],
    ]);
    assert.deepEqual(
      heard.map(([, { name, cause }]) => [name, cause]),
      [
        ['AbortError', 'why'],
        ['Error', 0],
      ],
    );
  },

  async 'a stackless task takes no stack and may not park'() {
    const allocator = countingAllocator(0);
    const { created } = stats();
    const body = () => {
      assert.throws(yieldNow, { ...code('OUTSIDE_TASK'), message: /stackless/ });
      return [Task.current, Task.current.state];
    };
    const task = spawn(body, { stackless: true, allocator });
    assert.deepEqual(await task, [task, 'active']);
    assert.equal(stats().created, created);
    await assert.rejects(spawn(fail, { stackless: true }).then(), isFailure);
  },

  async "a refused stack fails that task alone, and a scheduler's allocator is a default"() {
    const scheduler = new Scheduler({ allocator: countingAllocator(1) });
    const first = scheduler.spawn(park);
    await assert.rejects(spawn(park, { scheduler, name: 'second' }).then(), code('STACK_ALLOCATION'));
    assert.equal(await scheduler.spawn(() => 3, { allocator: countingAllocator() }), 3);
    first.wake();
    assert.equal(await first, 'signaled');
  },

  async 'stackSize decides how deep a task can recurse'() {
    const depth = () => {
      try {
        return depth() + 1;
      } catch {
        return 0;
      }
    };
    const scheduler = new Scheduler({ stackSize: 'small' });
    assert.ok((await scheduler.spawn(depth, { stackSize: 'large' })) > 8 * (await scheduler.spawn(depth)));
  },

  async "stats counts a scheduler's tasks by state, children included, and drain waits for all"() {
    const scheduler = new Scheduler();
    await scheduler.drain();
    const opened = gate();
    scheduler.spawn(() => {});
    scheduler.spawn(() => wait(opened));
    scheduler.spawn(() => wait(opened));
    const woken = scheduler.spawn(park);
    const counts = await scheduler.spawn(() => {
      woken.wake();
      for (let n = 0; n < 3; n++) spawn(() => sleep(2));
      return scheduler.stats();
    });
    assert.deepEqual(counts, { staged: 3, pending: 1, active: 1, suspended: 2, terminated: 1 });
    setImmediate(opened.resolve);
    await Promise.all([scheduler.drain(), scheduler.drain()]);
    assert.deepEqual(scheduler.stats(), { staged: 0, pending: 0, active: 0, suspended: 0, terminated: 8 });
  },

  async 'a parked task survives collection, and one that has ended is let go'() {
    const { signal } = new AbortController();
    const reference = new WeakRef(spawn(park, { signal }));
    let rounds = 0;
    await collectUntil(() => ++rounds === 3);
    reference.deref().wake();
    assert.equal(await reference.deref(), 'signaled');
    // Looking keeps it alive for the rest of that turn, which is when the next collection comes.
    await collectUntil(() => ++rounds % 2 === 0 && reference.deref() === undefined);
    assert.equal(signal.aborted, false);
  },
});
