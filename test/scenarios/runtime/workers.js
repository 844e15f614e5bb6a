const assert = require('node:assert/strict');
const { once } = require('node:events');
const { Worker } = require('node:worker_threads');
const { Coroutine } = require('stackful');
const { delay, scenario } = require('../../support/scenario.js');

function inWorker({ Coroutine, runOnMainStack }, how) {
  const { parentPort } = require('node:worker_threads');
  globalThis.parked = Array.from({ length: 300 }, (_, n) => {
    const coroutine = new Coroutine((self) => (n % 2 ? self.yield() : JSON.stringify({ toJSON: self.yield })));
    coroutine.resume();
    return coroutine;
  });
  const forever = (step) => () => {
    for (;;) step();
  };
  const ticker = new Coroutine(forever(Coroutine.yield));
  const swallow = forever(() => {
    try {
      Coroutine.yield();
    } catch {}
  });
  const end = {
    return() {},
    exit: () => process.exit(7),
    throw() {
      throw new Error('from the worker');
    },
    spin: forever(() => {}),
    switch: forever(() => ticker.resume()),
    borrow: () => runOnMainStack(forever(() => {})),
    takeStacksAway: forever(() => {
      const stubborn = new Coroutine(swallow);
      stubborn.resume();
      try {
        stubborn.unwind();
      } catch {}
    }),
  }[how];
  const nested = (depth) => {
    if (depth) return new Coroutine(() => [{ toString: () => nested(depth - 1) }, 0].join()).resume().value;
    parentPort.postMessage('running');
    return end();
  };
  nested(5);
}

function start(how) {
  const source = `(${inWorker})(require(${JSON.stringify(require.resolve('stackful'))}), '${how}')`;
  const worker = new Worker(source, { eval: true });
  const errors = [];
  worker.on('error', (error) => errors.push(error.message));
  return { worker, ended: new Promise((resolve) => worker.on('exit', (code) => resolve({ code, errors }))) };
}

scenario({
  async 'a worker ends with the right code while coroutines are parked and running'() {
    const here = new Coroutine((self) => self.yield() + 1);
    here.resume();
    assert.deepEqual(await Promise.all(['return', 'exit', 'throw'].map((how) => start(how).ended)), [
      { code: 0, errors: [] },
      { code: 7, errors: [] },
      { code: 1, errors: ['from the worker'] },
    ]);
    assert.equal(here.resume(1).value, 2);
  },

  async 'a worker can be terminated whatever its nested coroutines are doing'() {
    for (const how of ['spin', 'switch', 'borrow', 'takeStacksAway']) {
      const { worker, ended } = start(how);
      await once(worker, 'message');
      await delay(20);
      worker.terminate();
      assert.deepEqual(await ended, { code: 1, errors: [] });
    }
  },
});
