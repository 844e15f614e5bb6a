const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { Worker } = require('node:worker_threads');
const { scenario, skip } = require('../../support/scenario.js');

const load = `const { Coroutine } = require(${JSON.stringify(require.resolve('stackful'))});`;
const announce = `require('node:worker_threads').parentPort.postMessage(0);`;

scenario({
  async 'a worker can be terminated at any moment of loading the package'() {
    for (let round = 0; round < 25; round++) {
      const worker = new Worker(`${announce} ${load} new Coroutine(() => { for (;;); }).resume()`, { eval: true });
      await once(worker, 'message');
      for (const until = performance.now() + round * 0.4; performance.now() < until; );
      assert.equal(await worker.terminate(), 1);
    }
  },

  async 'the package loads into an isolate that lies where others have been'() {
    const source = `const { workerData } = require('node:worker_threads');
      globalThis.junk = Array.from({ length: (workerData * 37) % 200 }, (_, n) => new ArrayBuffer(100 + n * workerData));
      if (workerData % 3 === 0) require('node:vm').createContext();
      ${load} for (let n = 0; n < workerData % 50; n++) new Coroutine((self) => [[{ toString: self.yield }]].join()).resume()`;
    let left = 45 * Number(process.env.STACKFUL_STRESS ?? 1);
    const churn = async () => {
      while (left > 0)
        assert.deepEqual(await once(new Worker(source, { eval: true, workerData: left-- }), 'exit'), [0]);
    };
    await Promise.all([churn(), churn(), churn()]);
  },

  async 'a worker that ends gives back the stacks of its parked coroutines'() {
    if (process.platform !== 'linux') skip('it reads /proc');
    const reservedKiB = () => Number(/VmSize:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1]);
    const source = `${load} globalThis.all = Array.from({ length: 500 }, () => new Coroutine((self) => self.yield()));
      for (const coroutine of all) coroutine.resume(); ${announce} setInterval(() => {}, 1000)`;
    const run = async () => {
      const worker = new Worker(source, { eval: true });
      await once(worker, 'message');
      await worker.terminate();
    };
    await run();
    const before = reservedKiB();
    for (let round = 0; round < 6; round++) await run();
    // One worker's stacks alone reserve more than 500 MiB.
    assert.ok(reservedKiB() - before < 400 * 1024, `${before} KiB grew to ${reservedKiB()}`);
  },
});
