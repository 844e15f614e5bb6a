// Loading is safe at any moment.
const assert = require('node:assert/strict');
const { inChild, scenario, skip } = require('../../support/scenario.js');

const args = [require.resolve('stackful'), require.resolve('../../support/hot-wasm.js')];

function expectToPass(fn, more = []) {
  const { status, signal, stdout, stderr } = inChild(fn, { load: false, args: [...args, ...more] });
  assert.deepEqual({ status, signal, stdout }, { status: 0, signal: null, stdout: 'done\n' }, stderr);
}

function afterHotWasm(_, entry, hotWasm) {
  require(hotWasm)(1, 600);
  const parked = require(entry).generate((emit) => emit('done'));
  const { value } = parked.next();
  setTimeout(() => console.log(value), 20);
}

function besideHotWasm(_, entry, hotWasm) {
  const { Worker } = require('node:worker_threads');
  const start = (ms) => {
    const source = `require(${JSON.stringify(hotWasm)})(1, ${ms}); require(${JSON.stringify(entry)}); setTimeout(Date, 20)`;
    return require('node:events').once(new Worker(source, { eval: true }), 'exit');
  };
  Promise.all([start(300), start(450), start(600)]).then((codes) => console.log(codes.flat().some(Boolean) || 'done'));
  require(hotWasm)(1, 700);
}

function ticksKeepTheirPlace(_, entry) {
  let ran = false;
  process.nextTick(() => {
    ran = true;
  });
  const cell = new Int32Array(new SharedArrayBuffer(4));
  Atomics.waitAsync(cell, 0, 0, 1);
  Atomics.wait(cell, 0, 0, 20);
  require(entry);
  console.log(ran || 'done');
}

async function whileInterrupted(_, entry) {
  const { Worker } = require('node:worker_threads');
  const load = (entry) => {
    const { workerData: stage } = require('node:worker_threads');
    Atomics.store(stage, 0, 1);
    require(entry);
    Atomics.store(stage, 0, 2);
    for (;;);
  };
  for (let round = 0; round < 12; round++) {
    const stage = new Int32Array(new SharedArrayBuffer(4));
    const worker = new Worker(`(${load})(${JSON.stringify(entry)})`, { eval: true, workerData: stage });
    await require('node:events').once(worker, 'online');
    // Each request is an interrupt. One that is lost is never answered, since the worker never yields.
    while (Atomics.load(stage, 0) < 2) await worker.getHeapStatistics();
    await worker.getHeapStatistics();
    await worker.terminate();
  }
  console.log('done');
}

scenario({
  'after WebAssembly has run hot': () => expectToPass(afterHotWasm),
  'in workers, while other threads run the same WebAssembly': () => expectToPass(besideHotWasm),
  "running V8's posted tasks runs no tick": () => expectToPass(ticksKeepTheirPlace),
  'while interrupts arrive'() {
    if (!require('node:worker_threads').Worker.prototype.getHeapStatistics) skip('this Node cannot interrupt a worker');
    expectToPass(whileInterrupted);
  },
});
