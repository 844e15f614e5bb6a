const assert = require('node:assert/strict');
const { once } = require('node:events');
const { setEnvironmentData } = require('node:worker_threads');
const { open, range, shared, stopAtGate, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, scenario } = require('../../support/scenario.js');

const aborted = { name: 'AbortError', cause: 'enough' };

scenario({
  'an abort unwinds the running job, and only that job': using({ threads: 1 }, async (d) => {
    const controller = new AbortController();
    const other = await stopAtGate(d, 'linger');
    const { gate, result } = await stopAtGate(d, 'guarded', { signal: controller.signal });
    controller.abort('enough');
    await assert.rejects(result, aborted);
    assert.equal(gate[2], 2);
    open(other.gate);
    assert.equal(await other.result, await d.post('where'));
  }),

  'an error in the cleanup of an aborted job is not lost': using({ threads: 1 }, async (d) => {
    const controller = new AbortController();
    const gate = shared();
    const result = d.post('guarded', [gate, true], { signal: controller.signal });
    await until(() => gate[0] === 1);
    controller.abort();
    await assert.rejects(result, { message: 'cleanup' });
  }),

  'an aborted job that has not started never does': using({ threads: 1 }, async (d) => {
    const { gate } = await stopAtGate(d, 'block');
    const controller = new AbortController();
    const { signal } = controller;
    const jobs = range(3000).map((n) => d.post('note', [n % 2 ? n : BigInt(n)], { signal }));
    const kept = d.post('note', ['kept']);
    controller.abort('enough');
    jobs.push(d.post('note', ['late'], { signal }));
    await Promise.all(jobs.map((job) => assert.rejects(job, aborted)));
    open(gate);
    await kept;
    assert.deepEqual(await d.post('notes'), ['kept']);
  }),

  'an abort does not wait for a job that never parks': using({ threads: 1 }, async (d) => {
    const controller = new AbortController();
    const { gate, result } = await stopAtGate(d, 'block', { signal: controller.signal });
    controller.abort('enough');
    await assert.rejects(result, aborted);
    assert.equal(d.stats().running, 1);
    open(gate);
    await d.drain();
    assert.equal(d.stats().failed, 1);
  }),

  'an abort at any moment of a hand-over settles the job': using({ threads: 2 }, async (d) => {
    for (let round = 0; round < 600; round++) {
      const controller = new AbortController();
      const bytes = new ArrayBuffer(8);
      const result = d.post('nap', [60_000, bytes], { signal: controller.signal, transfer: round % 2 ? [bytes] : [] });
      for (let turn = 0; turn < round % 23; turn++) await new Promise(setImmediate);
      controller.abort('enough');
      await assert.rejects(result, aborted);
    }
    await d.drain();
    assert.equal(d.stats().failed, 600);
  }),

  'when a worker exits its started jobs reject, and the others run on its replacement': using(
    { threads: 1 },
    async (d) => {
      const before = await d.post('where');
      const parked = await stopAtGate(d, 'linger');
      const { gate } = await stopAtGate(d, 'block');
      const bytes = new Uint8Array([7]);
      const done = d.post('echo', ['just before']);
      const exit = d.post('exit', [3]);
      const waiting = [
        d.post('echo', [bytes], { transfer: [bytes.buffer] }),
        d.post('where', [], { queue: 0 }),
        ...range(2000).map((n) => d.post('echo', [n])),
      ];
      open(gate);
      await assert.rejects(exit, { ...code('WORKER_EXIT'), message: /code 3.*"exit"/ });
      await assert.rejects(parked.result, code('WORKER_EXIT'));
      assert.equal(await done, 'just before');
      const [moved, after, ...rest] = await Promise.all(waiting);
      assert.deepEqual([moved, rest], [new Uint8Array([7]), range(2000)]);
      assert.notEqual(after, before);
    },
  ),

  'a worker that runs out of memory or meets an uncaught error is replaced': using(
    { threads: 1, resourceLimits: { maxOldGenerationSizeMb: 32 } },
    async (d) => {
      const diedOf = (pattern) => (error) => error.code === 'ERR_STACKFUL_WORKER_EXIT' && pattern.test(error.cause);
      const [hog, next] = [d.post('hog'), d.post('add', [1, 2])];
      await assert.rejects(hog, diedOf(/ERR_WORKER_OUT_OF_MEMORY/));
      assert.equal(await next, 3);
      await assert.rejects(d.post('throwLater'), diedOf(/stray/));
      assert.equal(await d.post('add', [1, 2]), 3);
    },
  ),

  'an error that kills an idle worker is reported as a warning': using({ threads: 1 }, async (d) => {
    const warning = once(process, 'warning');
    await d.post('throwAfterReturning');
    const keepAlive = setInterval(() => {}, 1000);
    assert.match((await warning)[0].cause.message, /stray/);
    clearInterval(keepAlive);
    assert.equal(await d.post('add', [1, 2]), 3);
  }),

  'every job of a module that fails to load rejects': async () => {
    const rejectsAll = (check) => async (d) => {
      for (let round = 0; round < 2; round++) {
        await Promise.all([undefined, 0, 1].map((queue) => assert.rejects(d.post('any', [], { queue }), check)));
      }
    };
    const failedWith = (cause) => (error) => error.code === 'ERR_STACKFUL_MODULE_LOAD' && error.cause.code === cause;
    await using({ threads: 2 }, rejectsAll(failedWith('E_BROKEN')), 'throws.cjs')();
    await using({ threads: 2 }, rejectsAll(failedWith('MODULE_NOT_FOUND')), 'missing.js')();
    await using({ threads: 2 }, rejectsAll({ ...code('WORKER_EXIT'), message: /code 7 while loading/ }), 'exits.cjs')();
  },

  'each of 100,000 jobs runs once and settles once, with workers killed at random': async () => {
    const COUNT = 100_000;
    const runs = shared(COUNT);
    setEnvironmentData('runs', runs);
    let seed = 2463534242;
    const random = () => {
      seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
      return seed / 2 ** 32;
    };
    let terminated = 0;
    const workers = new Set();
    const watch = (worker) => workers.add(worker.once('exit', () => workers.delete(worker)));
    process.on('worker', watch);
    const body = async (d) => {
      const outcomes = range(COUNT).map(async (index) => {
        const extra = index % 20 === 0 ? new Set() : 0;
        const [dies, kills, victim] = [random() < 1 / 10_000, random() < 1 / 5000, random()];
        const queue = index % 7 === 0 ? index % 2 : undefined;
        try {
          assert.equal(await d.post('run', [index, extra, dies], { queue }), index);
          if (kills && [...workers][Math.floor(victim * workers.size)]?.terminate()) terminated++;
          return 'finished';
        } catch (error) {
          assert.equal(error.code, 'ERR_STACKFUL_WORKER_EXIT');
          return 'failed';
        }
      });
      const settled = await Promise.all(outcomes);
      const failed = settled.filter((outcome) => outcome === 'failed').length;
      const { threads, ioThreads, ...totals } = d.stats();
      assert.deepEqual(totals, { queued: 0, running: 0, finished: COUNT - failed, failed });
      assert.ok(failed > 0 && terminated > 0 && runs.every((count) => count <= 1));
      // A kill can fall between taking a job and its first statement, for one job at most.
      const neverRan = range(COUNT).filter((index) => runs[index] === 0);
      assert.ok(neverRan.length <= terminated && neverRan.every((index) => settled[index] === 'failed'));
    };
    await using({ threads: 2 }, body, 'counted.cjs')();
    process.off('worker', watch);
  },
});
