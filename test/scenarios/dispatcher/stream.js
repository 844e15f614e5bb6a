const assert = require('node:assert/strict');
const { iterate, spawn } = require('stackful');
const { open, range, shared, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, delay, scenario } = require('../../support/scenario.js');

async function collect(source, items = []) {
  for await (const item of source) items.push(item);
  return items;
}

scenario({
  'any kind of iterable is delivered whole and in order': using({ threads: 1 }, async (d) => {
    for (const name of ['range', 'asyncRange', 'emitted']) {
      for (const highWaterMark of [1, 3, undefined]) {
        assert.deepEqual(await collect(d.stream(name, [100], { highWaterMark })), range(100));
      }
    }
    assert.deepEqual(await collect(d.stream('later', [[1, 2]])), [1, 2]);
    assert.deepEqual(await spawn(() => [...iterate(d.stream('range', [40]))]), range(40));
    const stream = d.stream('range', [2]);
    const reads = await Promise.all(range(4).map(() => stream.next()));
    assert.deepEqual(
      reads.map(({ value, done }) => (done ? 'done' : value)),
      [0, 1, 'done', 'done'],
    );
  }),

  'an item arrives while the job is still busy': using({ threads: 1 }, async (d) => {
    const gate = shared();
    const stream = d.stream('oneThen', ['block', gate]);
    assert.equal((await stream.next()).value, 1);
    open(gate);
    assert.equal((await collect(stream)).length, 1);
  }),

  'a slow reader parks the job, and leaving unwinds it': using({ threads: 1 }, async (d) => {
    const gate = shared();
    for await (const item of d.stream('endless', [gate], { highWaterMark: 4 })) {
      await d.post('nap', [2]);
      assert.ok(gate[0] <= item + 1 + 4, `${gate[0]} made when ${item + 1} were read`);
      if (item === 10) break;
    }
    assert.equal(gate[2], 1);
    assert.equal(d.stats().running, 0);
  }),

  'a failure comes after the items before it': using({ threads: 1 }, async (d) => {
    const failures = { fail: { code: 'E_JOB' }, uncloneable: code('NOT_CLONEABLE'), exit: code('WORKER_EXIT') };
    for (const [name, error] of Object.entries(failures)) {
      const items = [];
      const stream = d.stream('oneThen', [name]);
      await d.drain();
      await assert.rejects(collect(stream, items), error);
      assert.deepEqual([items, (await stream.next()).done], [[1], true]);
    }
    await assert.rejects(collect(d.stream('add', [1, 2])), { message: /must return an iterable/ });
    await assert.rejects(collect(d.stream('missing')), code('UNKNOWN_JOB'));
  }),

  'an abort ends the stream at the next read': using({ threads: 1 }, async (d) => {
    const gate = shared();
    const controller = new AbortController();
    const stream = d.stream('endless', [gate], { signal: controller.signal });
    await until(() => gate[0] === 16);
    controller.abort();
    await assert.rejects(stream.next(), { name: 'AbortError' });
    assert.equal(gate[2], 1);
  }),

  'leaving ends a read that is waiting': using({ threads: 1 }, async (d) => {
    const stream = d.stream('oneThen', ['nap', 60_000]);
    await stream.next();
    const read = stream.next();
    await delay(1);
    await stream.return();
    assert.equal((await read).done, true);
  }),

  'close lets a stream be read to its end, and gives up on one that nobody reads': using({ threads: 1 }, async (d) => {
    const read = collect(d.stream('range', [200]));
    const unread = d.stream('range', [200]);
    await d.close();
    assert.deepEqual(await read, range(200));
    await assert.rejects(collect(unread), code('CLOSED'));
  }),
});
