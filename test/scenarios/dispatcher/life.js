const assert = require('node:assert/strict');
const { open, range, stopAtGate, using, withDispatcherInChild } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, collectUntil, delay, scenario } = require('../../support/scenario.js');

const clean = (stdout) => ({ status: 0, signal: null, stdout, stderr: '' });

scenario({
  'stats count jobs by thread and by state': using({ threads: 2, ioThreads: 1 }, async (d) => {
    const counts = (queued, running, finished, failed) => ({ queued, running, finished, failed });
    await d.post('where', [], { queue: 0 });
    await assert.rejects(d.post('fail', [], { queue: 1 }));
    const stuck = [await stopAtGate(d, 'block', { queue: 0 }), await stopAtGate(d, 'block', { queue: 1 })];
    for (const queue of [0, 0, 1, undefined]) d.post('where', [], { queue });
    assert.deepEqual(d.stats(), {
      ...counts(4, 2, 1, 1),
      threads: [counts(2, 1, 1, 0), counts(1, 1, 0, 1)],
      ioThreads: [counts(0, 0, 0, 0)],
    });
    for (const { gate } of stuck) open(gate);
    await d.drain();
    const { threads, ioThreads, ...totals } = d.stats();
    assert.deepEqual(totals, counts(0, 0, 7, 1));
  }),

  'a post past maxQueued rejects, and running jobs do not count': using({ threads: 1, maxQueued: 2 }, async (d) => {
    const { gate } = await stopAtGate(d, 'block');
    const accepted = [d.post('echo', [1]), d.sequencer().post('key', 'echo', [2])];
    const bytes = new ArrayBuffer(8);
    await assert.rejects(d.post('echo', [bytes], { transfer: [bytes] }), code('QUEUE_FULL'));
    assert.equal(bytes.byteLength, 8);
    await assert.rejects(d.forEach('echo', [1]), code('QUEUE_FULL'));
    open(gate);
    assert.deepEqual(await Promise.all(accepted), [1, 2]);
    assert.deepEqual(await d.forEach('echo', range(10_000)), range(10_000));
  }),

  'drain and close wait for all accepted work, and close refuses more': using({ threads: 2 }, async (d) => {
    for (const end of ['drain', 'close']) {
      const sequencer = d.sequencer();
      let settled = 0;
      const work = [
        d.post('nap', [10]),
        d.postIo('nap', [10]),
        d.chain('nap', [5, 5]).next('nap').next('nap').run(),
        d.mapReduce('words', 'join', ['a b']),
        sequencer.post(1, 'nap', [5]),
        sequencer.post(1, 'nap', [5]),
      ];
      for (const promise of work) promise.then(() => settled++);
      await d[end]();
      assert.equal(settled, work.length);
    }
    const late = [
      d.post('where'),
      d.postIo('where'),
      d.forEach('echo', []),
      d.chain('where').run(),
      d.stream('range', [1]).next(),
      d.sequencer().postAll('where'),
    ];
    await Promise.all(late.map((promise) => assert.rejects(promise, code('CLOSED'))));
    await d[Symbol.asyncDispose]();
    await d.drain();
  }),

  'a forced close rejects every job, stuck ones included': using({ threads: 1 }, async (d) => {
    const parked = await stopAtGate(d, 'linger');
    const stuck = await stopAtGate(d, 'block');
    const all = [parked.result, stuck.result, d.post('where'), d.chain('where').finally('where').run()];
    const checks = all.map((promise) => assert.rejects(promise, code('CLOSED')));
    await Promise.all([d.close(), d.close({ force: true }), ...checks]);
  }),

  'a job that has ended holds no memory': using({ threads: 1 }, async (d) => {
    const { signal } = new AbortController();
    const result = await d.post('echo', [{}], { signal }).then((value) => new WeakRef(value));
    // A WeakRef holds its target until the turn in which it was made or read is over.
    await delay(1);
    await collectUntil(() => result.deref() === undefined);
    assert.equal(require('node:events').getEventListeners(signal, 'abort').length, 0);
  }),

  'the process lives as long as a job does, and no longer': () => {
    assert.deepEqual(
      withDispatcherInChild(() => {}),
      clean(''),
    );
    assert.deepEqual(
      withDispatcherInChild((d) => d.postIo('nap', [50, 'a']).then(console.log)),
      clean('a\n'),
    );
    const replaced = (d) => d.post('exit', [1]).catch(() => d.post('echo', ['b']).then(console.log));
    assert.deepEqual(withDispatcherInChild(replaced), clean('b\n'));
    assert.deepEqual(
      withDispatcherInChild((d) => d.close().then(() => console.log('c'))),
      clean('c\n'),
    );
    const abandoned = (d) =>
      d
        .stream('range', [1e9])
        .next()
        .then(({ value }) => console.log(`${value}`));
    assert.deepEqual(withDispatcherInChild(abandoned), clean('0\n'));
  },

  'what a job prints comes out before the process ends': () => {
    const lines = range(50).map((line) => `line ${line}\n`);
    assert.deepEqual(
      withDispatcherInChild((d) => d.post('print', [50])),
      clean(lines.join('')),
    );
    assert.deepEqual(
      withDispatcherInChild((d) => d.post('print', [50]).then(() => d.close())),
      clean(lines.join('')),
    );
  },

  'the process can exit with jobs parked on every thread': () => {
    const exits = (d) => {
      for (let n = 0; n < 100; n++) d.post('nap', [60_000]);
      setInterval(() => d.stats().running === 100 && process.exit(0), 1);
    };
    assert.deepEqual(withDispatcherInChild(exits), clean(''));
  },
});
