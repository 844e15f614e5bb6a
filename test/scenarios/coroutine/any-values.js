// No call, with any `this` and any values, crashes the process or stops the library from working.
const assert = require('node:assert/strict');
const stackful = require('stackful');
const { allocators, casesFor, inCoroutine, started } = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const { Context, Coroutine, generate, sink } = stackful;
const NAMES = `Context Coroutine ForcedUnwind StackfulError generate sink callWithStack runOnMainStack stats
  StandardStackAllocator ProtectedStackAllocator SegmentedStackAllocator PooledStackAllocator`.split(/\s+/);

function revokedProxy() {
  const { proxy, revoke } = Proxy.revocable(() => {}, {});
  revoke();
  return proxy;
}

/** The library's own objects, new each time, in each state. */
function libraryObjects() {
  const waiting = new Context(({ from }) => from.jump());
  waiting.jump();
  const owners = Object.values(allocators).map((create) => create());
  return [
    ...owners,
    ...owners.map((allocator) => allocator.allocate(1 << 17)),
    new Coroutine((self, first) => self.yield(first)),
    started((self) => self.yield()),
    started(() => {}),
    Coroutine.current,
    inCoroutine((self) => self),
    new Context(({ data }) => data),
    waiting,
    Context.current,
    generate((emit) => emit(1)),
    sink((input) => [...input]),
  ];
}

function values() {
  const own = libraryObjects();
  const trapping = new Proxy({}, new Proxy({}, { get: () => assert.fail }));
  const options = own.flatMap((value) => [{ allocator: value }, { successor: value }]);
  const primitives = [undefined, null, true, 0, -1, 1, 1 << 17, 2 ** 60, Number.NaN, 1n << 40n, 'small', Symbol()];
  const functions = [() => {}, assert.fail, Coroutine.yield, Context, async () => {}, function* () {}];
  return [
    ...primitives,
    ...functions,
    {},
    [],
    Object.create(null),
    trapping,
    revokedProxy(),
    ...own,
    ...own,
    ...options,
  ];
}

/** Every function, accessor and constructor within a user's reach. */
function functionsOf(owner) {
  const found = [];
  for (const object of [owner, Object.getPrototypeOf(owner)]) {
    if (object === Object.prototype || object === Function.prototype) continue;
    for (const key of Reflect.ownKeys(object)) {
      const { value, get } = Object.getOwnPropertyDescriptor(object, key);
      found.push(...[value, get].filter((fn) => typeof fn === 'function'));
    }
  }
  return found;
}

function callAtRandom(seed, calls) {
  let state = seed;
  const pick = (list) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return list[Math.floor((state / 2 ** 32) * list.length)];
  };
  const pool = values();
  const exported = NAMES.map((name) => stackful[name]);
  const owners = [{ ...exported }, Context, Coroutine, ...libraryObjects().filter(Boolean)];
  const targets = owners.flatMap((owner) => functionsOf(owner).map((fn) => ({ owner, fn })));
  const outcomes = { returned: 0, threw: 0 };
  for (let call = 0; call < calls; call++) {
    const { owner, fn } = pick(targets);
    const args = [pick(pool), pick(pool)].slice(0, pick([0, 1, 1, 2, 2]));
    try {
      const result = /^class/.test(fn) ? new fn(...args) : fn.apply(pick([owner, owner, pick(pool)]), args);
      pool.push(result);
      outcomes.returned++;
    } catch {
      outcomes.threw++;
    }
  }
  assert.ok(outcomes.returned > calls / 10 && outcomes.threw > calls / 10);
}

const PLACES = {
  'the main stack': (fn) => fn(),
  'a coroutine': (fn) => [...new Coroutine(fn)],
  'a context': (fn) => {
    const context = new Context(fn);
    while (!context.done) context.jump();
  },
};

scenario(
  casesFor(
    PLACES,
    (name) => `calls with any receiver and arguments, made from ${name}, leave the library working`,
    async (run) => {
      process.removeAllListeners('warning');
      for (let seed = 1; seed <= 12; seed++) run(() => callAtRandom(seed, 500));
      globalThis.gc();
      await new Promise(setImmediate);
      assert.deepEqual([...generate((emit) => [1, 2].forEach(emit))], [1, 2]);
      assert.equal(Coroutine.current, undefined);
    },
  ),
);
