const assert = require('node:assert/strict');
const fc = require('fast-check');
const { plan } = require('./plan.js');
const { programs } = require('./programs.js');
const { Player } = require('./real.js');

// Programs throw from the finally blocks of collected coroutines, and the warnings are part of the log.
process.removeAllListeners('warning');
// Long stack traces would be most of the work.
Error.stackTraceLimit = 3;

function expectSameLog(actual, expected) {
  const differs = (entry, index) => entry.some((field, column) => actual[index]?.[column] !== field);
  const first = expected.findIndex(differs);
  if (first < 0) return assert.equal(actual.length, expected.length);
  const around = (log) => log.slice(Math.max(0, first - 8), first + 1);
  assert.deepEqual(around(actual), around(expected));
}

/** Checks `numRuns` random programs against the model. Returns how often each operation ran. */
async function check({ seed, numRuns }) {
  const counts = {};
  const agrees = async (program) => {
    const { script, log } = plan(program);
    const player = new Player(script);
    try {
      await player.run();
    } finally {
      // Where the logs part says more than whatever went wrong later.
      expectSameLog(player.log, log);
    }
    for (const { name } of script) counts[name] = (counts[name] ?? 0) + 1;
  };
  await fc.assert(fc.asyncProperty(programs, agrees), {
    seed,
    numRuns,
    interruptAfterTimeLimit: 120_000,
    markInterruptAsFailure: true,
  });
  return counts;
}

module.exports = { check };
