// Seeded random jobs that wait in warm code, while collections move what they hold and packing moves their frames.
const assert = require('node:assert/strict');
const { linesOf } = require('../../support/project.js');
const { inChild, scenario } = require('../../support/scenario.js');

const ROUNDS = 20 * Number(process.env.STACKFUL_STRESS ?? 1);
const JOBS = 50;

async function program({ Mutex, callWithStack, sleep, spawn, stats, wait, yieldNow }, seed, rounds, jobs) {
  const assert = require('node:assert/strict');
  const storage = new (require('node:async_hooks').AsyncLocalStorage)();
  const mutex = new Mutex();
  const below = (limit) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return (seed >>> 8) % limit;
  };
  const waits = [
    () => {},
    yieldNow,
    () => sleep(0),
    () => wait(new Promise(setImmediate)),
    () => wait(Promise.resolve().then(yieldNow)),
    () => wait(spawn(yieldNow)),
    () => mutex.withLock(yieldNow),
    () => callWithStack(yieldNow),
    () => [{ toString: yieldNow }, 1].join(),
    () => below(20) === 0 && globalThis.gc(below(8) === 0 ? undefined : { type: 'minor' }),
  ];
  function descend(depth, id) {
    const held = { id, fraction: id + 0.5, garbage: Array(50).fill(depth) };
    if (depth === 0) waits[below(waits.length)]();
    const levels = depth === 0 ? 0 : [depth - 1].map((next) => descend(next, id))[0];
    assert.deepEqual([held.id, held.fraction, held.garbage[49], storage.getStore()], [id, id + 0.5, depth, id]);
    return levels + 1;
  }
  async function job(id) {
    for (let round = 0; round < rounds; round++) {
      await null;
      for (let count = below(3); count > 0; count--) {
        const depth = below(6);
        assert.equal(descend(depth, id), depth + 1);
      }
    }
  }
  const ended = await Promise.all(Array.from({ length: jobs }, (_, id) => storage.run(id, job, id)));
  console.log(ended.length, stats().live, stats().packed <= 1);
}

function expectToHold(seed, flags, env) {
  const options = { flags: ['-r', require.resolve('stackful/implicit'), ...flags], env, args: [seed, ROUNDS, JOBS] };
  assert.deepEqual(linesOf(inChild(program, options)), [`${JOBS} 0 true`]);
}

scenario({
  'jobs keep their values and stores'() {
    expectToHold(1, ['--max-semi-space-size=1']);
  },

  'they do so when packed at every switch, and deoptimised and compacted meanwhile'() {
    expectToHold(2, ['--deopt-every-n-times=5000', '--stress-compaction'], { STACKFUL_RESIDENT_STACKS: '1' });
  },
});
