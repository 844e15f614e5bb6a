const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack, generate, sink, stats } = require('stackful');
const { CountingAllocator, casesFor, started } = require('../../support/fixtures.js');
const { collectUntil, scenario } = require('../../support/scenario.js');

function guarded(log, fn) {
  try {
    fn();
  } finally {
    log.push('finally');
  }
}

function collectAFewTimes() {
  let rounds = 0;
  return collectUntil(() => ++rounds === 4);
}

const noneLive = () => stats().live === 0;

/** Each leaves something suspended inside `guarded`, and keeps no reference to it. */
const DROPPED = {
  'a coroutine': (log, options) => void started((self) => guarded(log, self.yield), options),
  'a coroutine inside callWithStack': (log, options) =>
    void started((self) => callWithStack(() => guarded(log, self.yield), options), options),
  'a coroutine that a dropped one holds': (log, options) =>
    void started(() => {
      for (const _ of generate((emit) => guarded(log, emit), options)) Coroutine.yield();
    }, options),
  'a rebound coroutine'(log, options) {
    const coroutine = started(() => {}, options);
    coroutine.rebind((self) => guarded(log, self.yield));
    coroutine.resume();
  },
  'an iterator': (log, options) => void generate((emit) => guarded(log, emit), options).next(),
  'a sink': (log, options) => void sink((input) => guarded(log, () => [...input]), options).push(1),
};

scenario({
  ...casesFor(
    DROPPED,
    (name) => `${name} is unwound once after collection, from the event loop`,
    async (drop) => {
      const log = [];
      const allocator = new CountingAllocator();
      drop(log, { allocator });
      globalThis.gc();
      assert.deepEqual(log, []);
      await collectUntil(noneLive);
      await collectAFewTimes();
      assert.deepEqual([log, allocator.outstanding.size], [['finally'], 0]);
    },
  ),

  ...casesFor(
    DROPPED,
    (name) => `with unwindOnCollect off, ${name} gives its stack back and runs no code`,
    async (drop) => {
      const log = [];
      const allocator = new CountingAllocator();
      drop(log, { allocator, unwindOnCollect: false });
      await collectUntil(noneLive);
      assert.deepEqual([log, allocator.outstanding.size], [[], 0]);
    },
  ),

  async 'a waiting context is unwound after collection'() {
    const log = [];
    (() => void new Context(({ from }) => guarded(log, () => from.jump())).jump())();
    await collectUntil(noneLive);
    assert.deepEqual(log, ['finally']);
  },

  async 'a coroutine that is reachable, if only from a suspended stack, is left alone'() {
    const holder = started((self) => {
      const held = started((inner) => inner.yield());
      self.yield();
      return held.resume('intact').value;
    });
    await collectAFewTimes();
    assert.equal(holder.resume().value, 'intact');
  },

  async 'a finished coroutine keeps nothing alive, and neither does its pooled stack'() {
    let collected = 0;
    const registry = new FinalizationRegistry(() => collected++);
    const tracked = () => {
      const object = {};
      registry.register(object);
      return object;
    };
    const finished = (() => {
      const captured = tracked();
      const coroutine = new Coroutine((self) => [captured, self.yield(tracked()), tracked()]);
      coroutine.resume(tracked());
      coroutine.resume(tracked());
      return coroutine;
    })();
    await collectUntil(() => collected === 5);
    assert.equal(finished.state, 'done');
  },

  async 'an error while a collected coroutine unwinds is a warning, and the others still unwind'() {
    const warnings = [];
    process.removeAllListeners('warning').on('warning', (warning) => warnings.push(warning));
    const log = [];
    (() => {
      started((self) => guarded({ push: () => assert.fail('in finally') }, self.yield), { name: 'failing' });
      started(
        (self) => {
          for (;;) assert.throws(self.yield);
        },
        { name: 'stubborn' },
      );
      started((self) => guarded(log, self.yield));
    })();
    await collectUntil(() => noneLive() && warnings.length === 2);
    const [failing, stubborn] = warnings.map(({ message, detail }) => `${message} ${detail}`).sort();
    assert.match(failing, /"failing".*in finally/);
    assert.match(stubborn, /"stubborn".*UNWIND_SWALLOWED/s);
    assert.deepEqual(log, ['finally']);
  },
});
