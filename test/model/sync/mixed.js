// Free-running tasks that wrap their waits in selects, races, timeouts and scopes, while others cancel them and fire
// their timers. Nothing is predicted: at the end, no message, permit or late value may be lost or doubled.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const stackful = require('stackful');
const { settle } = require('../../support/tasks.js');

const { Channel, Mutex, Scheduler, Semaphore, race, scope, select, shield, spawn, wait, withTimeout, yieldNow } =
  stackful;

const LEAVES = ['send', 'send', 'receive', 'selectIn', 'selectOut', 'raceIn', 'lock', 'acquire', 'borrow', 'yield'];
const DISTURBANCES = ['cancel', 'cancelScope', 'expire', 'expire', 'lend', 'lend'];

const { step } = fc.letrec((tie) => ({
  step: fc.oneof(
    { maxDepth: 2 },
    { weight: 3, arbitrary: fc.record({ name: fc.constantFrom(...LEAVES, ...DISTURBANCES), n: fc.nat(11) }) },
    {
      weight: 1,
      arbitrary: fc.record({
        name: fc.constantFrom('withTimeout', 'withTimeout', 'race', 'scope'),
        inner: fc.array(tie('step'), { minLength: 1, maxLength: 3 }),
      }),
    },
  ),
}));
const actor = fc.record({
  priority: fc.constantFrom('low', 'high', ...Array(8).fill('normal')),
  steps: fc.array(step, { minLength: 3, maxLength: 10 }),
});

async function play([capacities, actors]) {
  const [channels, mutex, semaphore] = [capacities.map((n) => new Channel(n)), new Mutex(), new Semaphore(2)];
  const [a, b] = channels;
  const books = { sent: [], received: [], lent: [], returned: [], next: 0, holders: 0 };
  const [timers, scopes, lenders, seen] = [[], [], [], new Set()];
  const pick = (list, n) => list.splice(n % list.length, 1)[0];

  function borrow() {
    const id = books.next++;
    const promise = new Promise((resolve) => lenders.push(() => resolve(id, books.lent.push(id))));
    const dispose = (late) => {
      seen.add('disposed');
      books.returned.push(late);
    };
    books.returned.push(wait(promise, { dispose }));
  }

  const steps = {
    send({ n }) {
      const message = books.next++;
      channels[n % 2].send(message);
      books.sent.push(message);
    },
    receive: ({ n }) => books.received.push(channels[n % 2].receive()),
    selectIn: () => books.received.push(select({ a, b }).value),
    selectOut({ n }) {
      const message = books.next++;
      const { key, value } = select({ out: channels[n % 2].sending(message), in: channels[n % 3 === 0 ? 0 : 1] });
      if (key === 'out') books.sent.push(message);
      else books.received.push(value);
      seen.add(`selected ${key}`);
    },
    raceIn() {
      books.received.push(race([() => a.receive(), () => b.receive()]));
      seen.add('raced');
    },
    lock: () =>
      mutex.withLock(() => {
        assert.equal(books.holders++, 0);
        shield(yieldNow);
        books.holders--;
      }),
    acquire: ({ n }) => semaphore.withPermit(yieldNow, { permits: 1 + (n % 2) }),
    borrow,
    yield: () => yieldNow(),
    cancel: ({ n }) => tasks[n]?.cancel(),
    cancelScope: ({ n }) => pick(scopes, n)?.cancel(),
    expire: ({ n }) => pick(timers, n)?.(),
    lend: ({ n }) => pick(lenders, n)?.(),
    withTimeout({ inner }) {
      try {
        withTimeout(1, () => run(inner));
      } catch (error) {
        if (error.code !== 'ERR_STACKFUL_TIMEOUT') throw error;
        seen.add('timed out');
      }
    },
    race: ({ inner }) => race(inner.map((each) => () => run([each]))),
    scope: ({ inner }) =>
      scope((own) => {
        scopes.push(own);
        for (const each of inner) own.spawn(() => run([each]));
      }),
  };
  const run = (list) => list.map((each) => steps[each.name](each));

  // The program decides when a timer fires.
  const { setTimeout, clearTimeout } = globalThis;
  globalThis.setTimeout = (expire) => timers[timers.push(expire) - 1];
  globalThis.clearTimeout = (expire) => timers.includes(expire) && pick(timers, timers.indexOf(expire));
  const tasks = actors.map(({ priority, steps }) => spawn(() => run(steps), { priority }));
  const results = Promise.allSettled(tasks);
  for (await settle(); timers.length > 0; await settle()) timers.shift()();
  for (const task of tasks) task.cancel();
  const failures = (await results).map(({ reason }) => reason).filter(Boolean);
  Object.assign(globalThis, { setTimeout, clearTimeout });

  for (const failure of failures) if (failure.name !== 'AbortError') throw failure;
  for (const lend of lenders) lend();
  await settle();
  assert.deepEqual([mutex.locked, semaphore.available, Scheduler.default.stats().suspended], [false, 2, 0]);
  for (const channel of channels) channel.close();
  assert.deepEqual([...books.received, ...a, ...b].sort(), books.sent.sort());
  assert.deepEqual(books.returned.sort(), books.lent.sort());
  return seen;
}

const capacities = fc.tuple(fc.nat(2), fc.nat(1));
const mixed = { programs: fc.tuple(capacities, fc.array(actor, { minLength: 3, maxLength: 8 })), play };

module.exports = { mixed };
