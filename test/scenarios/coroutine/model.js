const assert = require('node:assert/strict');
const { check } = require('../../model/check.js');
const { scenario } = require('../../support/scenario.js');

scenario({
  async 'random trees of coroutines and contexts do what a plain model does'() {
    const counts = await check({ seed: 1, numRuns: 200 });
    for (const name of ['resume', 'yield', 'throw', 'unwind', 'exit', 'jump', 'drop', 'collect']) {
      assert.ok(counts[name] > 0, `no program tried ${name}`);
    }
  },
});
