// Each operation is tried at every depth near the end of a stack, so that it overflows in each of its calls in turn.
const assert = require('node:assert/strict');
const stackful = require('stackful');
const { scenario, code } = require('../../support/scenario.js');

const { Channel, ConditionVariable, Mutex, ReadWriteLock, Scheduler, Semaphore } = stackful;
const { park, scope, select, wait, withTimeout, yieldNow } = stackful;

const scheduler = new Scheduler({ stackSize: 'small' });

/** Runs out of stack, and calls `attempt` in each frame on the way back, until it has worked a few times. */
function atEveryDepth(attempt) {
  let [overflows, successes] = [0, 0];
  const descend = () => {
    try {
      descend();
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    if (successes === 5) return;
    overflows++;
    attempt();
    overflows--;
    successes++;
  };
  // The first pass meets functions that V8 has no room to compile, and the second finds them compiled.
  for (let pass = 0; pass < 2; pass++) {
    successes = 0;
    descend();
  }
  assert.ok(overflows > 0 && successes === 5);
}

/** Runs `attempt` at every depth in two tasks at once. No task may be left afterwards. */
async function race(attempt, other = attempt) {
  await Promise.all([attempt, other].map((each) => scheduler.spawn(() => atEveryDepth(each))));
  await scheduler.drain();
}

scenario({
  // This must come first: it needs a release that has never run, and so takes far more room than its acquire.
  async 'a permit is released even if there is no room to call the release'() {
    const semaphore = new Semaphore(0);
    const attempt = () => semaphore.withPermit(Math.random);
    assert.throws(attempt, code('OUTSIDE_TASK'));
    semaphore.release(2);
    semaphore.acquire();
    await scheduler.spawn(() => atEveryDepth(attempt));
    assert.equal(semaphore.available, 1);
  },

  async 'a wait that overflows does not disturb the next one'() {
    let count = 0;
    await race(() => {
      const own = count++;
      if (wait(Promise.resolve(own), { timeout: 1e9 }) !== own) throw new Error('it got the value of another wait');
    });
  },

  async 'no lock or permit is lost'() {
    const [mutex, lock, semaphore] = [new Mutex(), new ReadWriteLock(), new Semaphore(1)];
    await race(() => mutex.withLock(yieldNow));
    await race(() => semaphore.withPermit(yieldNow));
    await race(
      () => lock.withReadLock(yieldNow),
      () => lock.withWriteLock(yieldNow),
    );
    assert.deepEqual([mutex.locked, semaphore.available, lock.tryLockWrite()], [false, 1, true]);
  },

  async 'a condition wait leaves the mutex free in the end'() {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    const notifier = scheduler.spawn(() => {
      for (;;) yieldNow(condition.notifyOne());
    });
    await scheduler.spawn(() => atEveryDepth(() => mutex.withLock(() => condition.wait(mutex))));
    notifier.cancel();
    assert.equal(mutex.locked, false);
  },

  async 'each message whose send returned is received once'() {
    for (const capacity of [0, 2]) {
      const channel = new Channel(capacity);
      let [sent, received] = [0, 0];
      const send = () => {
        channel.send(sent);
        sent++;
      };
      const receive = () => {
        if (channel.receive() !== received++) throw new Error('a message was lost or repeated');
      };
      await race(send, receive);
      assert.deepEqual([sent, received, channel.size], [10, 10, 0]);
    }
  },

  async 'a select loses no message, and leaves no case in a queue'() {
    const [channel, quiet] = [new Channel(), new Channel()];
    let [sent, received] = [0, 0];
    const send = () => {
      select({ out: channel.sending(sent), quiet });
      sent++;
    };
    const receive = () => {
      if (select({ quiet, channel }).value !== received++) throw new Error('a message was lost or repeated');
    };
    await race(send, receive);
    assert.deepEqual([sent, received, channel.trySend(0), quiet.trySend(0)], [10, 10, false, false]);
  },

  async 'a value is either returned or disposed of, and no timer is left'() {
    let [lent, back] = [0, 0];
    const dispose = () => back++;
    // biome-ignore lint/suspicious/noThenProperty: like a pool's, it lends only once it is asked
    const lender = { then: (resolve) => resolve(lent++) };
    await race(() => {
      wait(lender, { dispose });
      back++;
    });
    await race(() => withTimeout(1e9, yieldNow));
    assert.deepEqual([back, process.getActiveResourcesInfo().includes('Timeout')], [lent, false]);
  },

  async 'a scope leaves no child behind'() {
    await race(() => scope(({ spawn }) => spawn(park).wake()));
    assert.equal(scheduler.stats().suspended, 0);
  },
});
