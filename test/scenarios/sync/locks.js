const assert = require('node:assert/strict');
const { ConditionVariable, Mutex, ReadWriteLock, Semaphore, park, sleep, spawn, yieldNow } = require('stackful');
const { scenario, code } = require('../../support/scenario.js');
const { aborted, inTask, settle, started } = require('../../support/tasks.js');

scenario({
  async 'a mutex is held by one task at a time, and one that unlocks goes to the back'() {
    const mutex = new Mutex();
    const log = [];
    const visit = (name) => mutex.withLock(() => [log.push(name), yieldNow(), log.push(name)]);
    await Promise.all([...'abc'].map((name) => spawn(() => [visit(name), visit(name)])));
    assert.deepEqual([log.join(''), mutex.locked], ['aabbccaabbcc', false]);
  },

  'a task that waits for a lock that it holds gets DEADLOCK, and keeps the lock': inTask(() => {
    const [mutex, lock] = [new Mutex(), new ReadWriteLock()];
    mutex.withLock(() => {
      assert.throws(() => mutex.lock(), code('DEADLOCK'));
      assert.throws(() => mutex.withLock(assert.fail), code('DEADLOCK'));
      assert.deepEqual([mutex.tryLock(), mutex.locked], [false, true]);
    });
    lock.withReadLock(() => assert.throws(() => lock.lockWrite(), code('DEADLOCK')));
    lock.withWriteLock(() => {
      assert.throws(() => lock.lockRead(), code('DEADLOCK'));
      assert.throws(() => lock.lockWrite(), code('DEADLOCK'));
    });
    assert.equal(lock.tryLockWrite(), true);
  }),

  'only the holder can unlock': inTask(() => {
    const [mutex, reading, writing] = [new Mutex(), new ReadWriteLock(), new ReadWriteLock()];
    const unlocks = [() => mutex.unlock(), () => reading.unlockRead(), () => writing.unlockWrite()];
    const refused = () => {
      for (const unlock of unlocks) assert.throws(unlock, code('NOT_HELD'));
      assert.throws(() => new ConditionVariable().wait(mutex), code('NOT_HELD'));
    };
    refused();
    mutex.lock();
    reading.lockRead();
    writing.lockWrite();
    spawn(refused).join();
    for (const unlock of unlocks) unlock();
    refused();
  }),

  async 'code outside a task can lock as long as it need not wait'() {
    const mutex = new Mutex();
    mutex.lock();
    assert.throws(() => mutex.lock(), code('OUTSIDE_TASK'));
    const [task] = await started(() => mutex.withLock(() => 'got it'));
    mutex.unlock();
    assert.equal(mutex.tryLock(), false);
    assert.equal(await task, 'got it');
  },

  async 'what is held around a function is released when that throws or is cancelled'() {
    const [mutex, lock, semaphore] = [new Mutex(), new ReadWriteLock(), new Semaphore(2)];
    const holdAll = (fn) => semaphore.withPermit(() => mutex.withLock(() => lock.withReadLock(fn)), { permits: 2 });
    assert.throws(() => holdAll(() => null.x), TypeError);
    const [task] = await started(() => holdAll(park));
    assert.equal(semaphore.available, 0);
    task.cancel();
    await settle();
    assert.deepEqual([semaphore.available, mutex.tryLock(), lock.tryLockWrite()], [2, true, true]);
  },

  'a reader can read again while a writer waits, but a new reader cannot': inTask(() => {
    const lock = new ReadWriteLock();
    lock.lockRead();
    const writer = spawn(() => lock.withWriteLock(() => 'wrote'));
    assert.equal(spawn(() => lock.tryLockRead()).join(), false);
    lock.withReadLock(yieldNow);
    assert.equal(writer.state, 'suspended');
    lock.unlockRead();
    assert.equal(writer.join(), 'wrote');
  }),

  'a signal that has fired refuses even what is free': inTask(() => {
    const options = { signal: AbortSignal.abort('why') };
    const [mutex, lock, semaphore] = [new Mutex(), new ReadWriteLock(), new Semaphore(1)];
    assert.throws(() => mutex.lock(options), aborted('why'));
    assert.throws(() => lock.lockRead(options), aborted('why'));
    assert.throws(() => semaphore.acquire(options), aborted('why'));
    assert.deepEqual([mutex.locked, lock.tryLockWrite(), semaphore.available], [false, true, 1]);
  }),

  'a condition wait that times out holds the mutex again before it throws': inTask(() => {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    mutex.lock();
    const holder = spawn(() => mutex.withLock(() => sleep(5)));
    assert.throws(() => condition.wait(mutex, { timeout: 1 }), code('TIMEOUT'));
    assert.equal(holder.state, 'terminated');
    mutex.unlock();
  }),

  async 'a notified task that is cancelled while it waits for the mutex passes the notification on'() {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    const sleeper = () => mutex.withLock(() => [condition.wait(mutex), 'notified'][1]);
    const [first, second] = await started(sleeper, sleeper);
    mutex.lock();
    condition.notifyOne();
    await settle();
    first.cancel('why');
    await settle();
    assert.equal(first.state, 'suspended');
    mutex.unlock();
    await assert.rejects(first.then(), aborted('why'));
    assert.equal(await second, 'notified');
  },

  'a wrong argument is named'() {
    const wrong = [
      ['permits', () => new Semaphore()],
      ['permits', () => new Semaphore(-1)],
      ['permits', () => new Semaphore(1).acquire({ permits: 0 })],
      ['permits', () => new Semaphore(1).tryAcquire(0.5)],
      ['permits', () => new Semaphore(1).release(Number.MAX_SAFE_INTEGER)],
      ['options', () => new Semaphore(1).acquire(1)],
      ['fn', () => new Semaphore(1).withPermit()],
      ['fn', () => new Mutex().withLock()],
      ['fn', () => new ReadWriteLock().withReadLock()],
      ['timeout', () => new Mutex().lock({ timeout: -1 })],
      ['mutex', () => new ConditionVariable().wait({})],
    ];
    for (const [name, call] of wrong)
      assert.throws(call, { ...code('INVALID_ARGUMENT'), message: RegExp(`"${name}"`) });
  },
});
