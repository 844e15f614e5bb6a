const assert = require('node:assert/strict');
const { stats } = require('stackful');
const { MiB, casesFor, started } = require('../../support/fixtures.js');
const { collectUntil, scenario } = require('../../support/scenario.js');

const COUNT = 100_000;

function park(index, unwound, options) {
  return started((self) => {
    try {
      self.yield();
    } finally {
      unwound[index]++;
    }
  }, options);
}

/** Parks them all at once, and returns the resident memory at that time. */
function parkAndDrop(unwound, options) {
  const parked = Array.from(unwound, (_, index) => park(index, unwound, options));
  assert.equal(stats().live, parked.length);
  return process.memoryUsage.rss();
}

scenario(
  casesFor(
    { 'each unwinds once': true, 'none unwinds with unwindOnCollect off': false },
    (outcome) => `of 100,000 dropped coroutines ${outcome}, and memory returns`,
    async (unwindOnCollect) => {
      const unwound = new Uint8Array(COUNT);
      const before = process.memoryUsage.rss();
      const peak = parkAndDrop(unwound, { unwindOnCollect });
      await collectUntil(() => stats().live === 0);
      assert.deepEqual(new Set(unwound), new Set([Number(unwindOnCollect)]));
      assert.ok(stats().stackBytesReserved <= 128 * MiB, 'only the pool keeps stacks');
      await collectUntil(() => process.memoryUsage.rss() - before < (peak - before) / 4);
    },
  ),
);
