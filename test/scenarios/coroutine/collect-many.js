const assert = require('node:assert/strict');
const { stats } = require('stackful');
const { MiB, started } = require('../../support/fixtures.js');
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
function parkAndDrop(unwound) {
  const parked = Array.from(unwound, (_, index) => park(index, unwound, { unwindOnCollect: index < COUNT }));
  assert.equal(stats().live, parked.length);
  return process.memoryUsage.rss();
}

scenario({
  async '100,000 dropped coroutines unwind once each, those with unwindOnCollect off never, and memory returns'() {
    const unwound = new Uint8Array(COUNT + 5000);
    const before = process.memoryUsage.rss();
    const peak = parkAndDrop(unwound);
    await collectUntil(() => stats().live === 0);
    assert.deepEqual(
      [new Set(unwound.subarray(0, COUNT)), new Set(unwound.subarray(COUNT))],
      [new Set([1]), new Set([0])],
    );
    assert.ok(stats().stackBytesReserved <= 128 * MiB, 'only the pool keeps stacks');
    // Newer versions of V8 keep the pages that their heap has freed, unless memory is said to be short.
    gc({ type: 'major', execution: 'sync', flavor: 'last-resort' });
    await collectUntil(() => process.memoryUsage.rss() - before < (peak - before) / 3);
  },
});
