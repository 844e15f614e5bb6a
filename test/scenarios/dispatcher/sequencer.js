const assert = require('node:assert/strict');
const { open, range, shared, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, collectUntil, scenario } = require('../../support/scenario.js');

scenario({
  'jobs that share a key or a barrier never overlap, whichever fail or are aborted': using(
    { threads: 2 },
    async (d) => {
      let seed = 1;
      const below = (limit) => {
        seed = (seed * 48271) % 2147483647;
        return seed % limit;
      };
      const sequencer = d.sequencer();
      const clock = shared();
      const controller = new AbortController();
      const posted = range(600).map(() => {
        const keys = below(25) === 0 ? 'all' : range(below(4)).map(() => below(8));
        const call = ['span', [clock, below(3), below(15) === 0], below(8) === 0 ? { signal: controller.signal } : {}];
        const result = keys === 'all' ? sequencer.postAll(...call) : sequencer.post(keys, ...call);
        return { keys, span: result.catch(() => undefined) };
      });
      await posted[100].span;
      controller.abort();
      const ran = [];
      for (const { keys, span: promise } of posted) {
        const span = await promise;
        if (span === undefined) continue;
        for (const earlier of ran) {
          const ordered = keys === 'all' || earlier.keys === 'all' || keys.some((key) => earlier.keys.includes(key));
          if (ordered) assert.ok(earlier.span[1] < span[0]);
        }
        ran.push({ keys, span });
      }
      assert.ok(ran.length > 400 && ran.length < 600);
    },
  ),

  'different keys, and different sequencers, run side by side': using({ threads: 2 }, async (d) => {
    const gate = shared();
    const [first, second] = [d.sequencer(), d.sequencer()];
    const post = (sequencer, key) => sequencer.post(key, 'linger', [gate]);
    const all = [post(first, 1), post(first, '1'), post(first, ['a', 'b']), post(second, 1)];
    await until(() => gate[0] === 4);
    open(gate);
    await Promise.all(all);
  }),

  'an aborted job keeps its key until it has really ended': using({ threads: 2 }, async (d) => {
    const gate = shared();
    const controller = new AbortController();
    const sequencer = d.sequencer();
    const { signal } = controller;
    const aborted = [sequencer.post('k', 'block', [gate], { signal })];
    for (const _ of range(20_000)) aborted.push(sequencer.post('k', 'where', [], { signal }));
    const next = sequencer.post('k', 'echo', ['next']);
    await until(() => gate[0] === 1);
    controller.abort();
    await Promise.allSettled(aborted);
    assert.equal(d.stats().queued, 1);
    open(gate);
    assert.equal(await next, 'next');
  }),

  'a refused post and a dead worker leave the key usable': using({ threads: 1 }, async (d) => {
    const sequencer = d.sequencer();
    await assert.rejects(sequencer.post('k', 'echo', [() => {}]), code('NOT_CLONEABLE'));
    const [exit, next] = [sequencer.post('k', 'exit', [1]), sequencer.post('k', 'echo', [1])];
    await assert.rejects(exit, code('WORKER_EXIT'));
    assert.equal(await next, 1);
  }),

  'an idle key holds no memory': using({ threads: 1 }, async (d) => {
    const sequencer = d.sequencer();
    const keys = range(100).map(() => new WeakRef({}));
    await Promise.all(keys.map((key, n) => sequencer.post(n % 2 ? key.deref() : [key.deref(), 'also'], 'where')));
    await collectUntil(() => keys.every((key) => key.deref() === undefined));
    await sequencer.postAll('where');
  }),
});
