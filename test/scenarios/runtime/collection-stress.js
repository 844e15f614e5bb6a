const assert = require('node:assert/strict');
const churn = require('../../support/churn.js');
const { inChild, scenario, skip } = require('../../support/scenario.js');

const tiny = '--max-semi-space-size=1';
const runs = [
  [[], 1500],
  [[tiny], 1500],
  [['--stress-scavenge=50', tiny], 800],
  [['--gc-interval=2000'], 150],
  [['--stress-compaction'], 30],
  [['--stress-incremental-marking', tiny], 300],
  [['--minor-ms', tiny], 800],
  [['--scavenger-conservative-object-pinning', '--scavenger-precise-object-pinning', tiny], 800],
];

scenario(
  Object.fromEntries(
    runs.map(([flags, steps]) => [
      `parked objects stay intact under ${flags.join(' ') || 'the default collector'}`,
      () => {
        const { status, signal, stderr } = inChild(churn, {
          flags,
          args: [steps * (process.env.STACKFUL_STRESS ?? 1)],
        });
        if (stderr.includes('bad option')) skip('this V8 has no such flag');
        assert.deepEqual({ status, signal }, { status: 0, signal: null }, stderr);
      },
    ]),
  ),
);
