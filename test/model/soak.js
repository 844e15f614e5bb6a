// `node --expose-gc soak.js <operations> <seed>` checks that many operations against the model, and fails if memory grows.
const assert = require('node:assert/strict');
const { collectUntil } = require('../support/scenario.js');
const { check } = require('./check.js');

const [wanted, firstSeed] = process.argv.slice(2).map(Number);
const MiB = 2 ** 20;
const CHECKPOINTS = 10;
/** By this checkpoint the code is compiled and the pools and V8's young generation have their full size. */
const WARM = 3;
const ALLOWED_GROWTH = { heapUsed: 2 * MiB, rss: 32 * MiB };

async function settledMemory() {
  let rounds = 0;
  await collectUntil(() => ++rounds === 3);
  return process.memoryUsage();
}

async function soak() {
  const samples = [];
  let operations = 0;
  for (let seed = firstSeed; samples.length < CHECKPOINTS; seed++) {
    for (const count of Object.values(await check({ seed, numRuns: 50 }))) operations += count;
    if (operations < (wanted * (samples.length + 1)) / CHECKPOINTS) continue;
    const { heapUsed, rss } = await settledMemory();
    samples.push({ heapUsed, rss });
    const [heap, resident] = [heapUsed, rss].map((bytes) => (bytes / MiB).toFixed(1));
    console.log(`${process.version}: ${operations} operations, heap ${heap} MiB, resident ${resident} MiB`);
  }
  for (const [name, allowed] of Object.entries(ALLOWED_GROWTH)) {
    const growth = samples.at(-1)[name] - samples[WARM - 1][name];
    assert.ok(growth <= allowed, `${name} grew by ${growth} bytes`);
  }
}

soak().catch((error) => {
  console.error(error);
  process.exit(1);
});
