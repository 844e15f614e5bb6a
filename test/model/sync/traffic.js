// Tasks run their steps in whatever order the scheduler gives, handing over to each other and cancelling each other.
// Nothing is predicted: at the end, the books must balance.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const { Channel, Mutex, Scheduler, Semaphore, shield, spawn, wait, yieldNow } = require('stackful');
const { settle } = require('../../support/tasks.js');

const names = ['send', 'send', 'send', 'receive', 'receive', 'receive', 'lock', 'acquire', 'yield', 'wait', 'cancel'];
const actor = fc.record({
  priority: fc.constantFrom('low', 'high', 'boost', ...Array(9).fill('normal')),
  steps: fc.array(fc.record({ name: fc.constantFrom(...names), n: fc.nat(11) }), { minLength: 3, maxLength: 15 }),
});

async function play([capacity, actors]) {
  const [channel, mutex, semaphore] = [new Channel(capacity), new Mutex(), new Semaphore(3)];
  const books = { sent: [], received: [], next: 0, locked: 0, acquired: 0 };
  const use = (account, amount, limit) => () => {
    books[account] += amount;
    try {
      assert.ok(books[account] <= limit);
      yieldNow();
    } finally {
      books[account] -= amount;
    }
  };
  const steps = {
    send() {
      const message = books.next++;
      channel.send(message);
      books.sent.push(message);
    },
    receive: (n) => books.received.push(channel.receive(n === 0 ? { timeout: 1e9 } : undefined)),
    lock: () => mutex.withLock(use('locked', 1, 1)),
    acquire: (n) => semaphore.withPermit(use('acquired', 1 + (n % 3), 3), { permits: 1 + (n % 3) }),
    yield: () => shield(yieldNow),
    wait: (n) => assert.equal(wait(Promise.resolve(n)), n),
    cancel: (n) => tasks[n]?.cancel(),
  };
  const run = (list) => () => list.map(({ name, n }) => steps[name](n));
  const tasks = actors.map(({ priority, steps }) => spawn(run(steps), { priority }));
  const results = Promise.allSettled(tasks);
  await settle();
  // Whoever is left waits in the channel.
  assert.deepEqual([mutex.locked, semaphore.available], [false, 3]);
  assert.equal(Scheduler.default.stats().suspended, tasks.filter(({ state }) => state === 'suspended').length);
  for (const task of tasks) task.cancel();
  const failures = (await results).map(({ reason }) => reason).filter(Boolean);
  for (const failure of failures) if (failure.name !== 'AbortError') throw failure;
  channel.close();
  assert.deepEqual([...books.received, ...channel].sort(), books.sent.sort());
  return [books.received.length > 0 && 'granted', failures.length > 0 && 'cancelled'];
}

const traffic = { programs: fc.tuple(fc.nat(2), fc.array(actor, { minLength: 2, maxLength: 8 })), play };

module.exports = { traffic };
