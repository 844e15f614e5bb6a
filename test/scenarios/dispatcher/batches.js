const assert = require('node:assert/strict');
const { range, shared, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, scenario } = require('../../support/scenario.js');

scenario({
  'forEach keeps order, in far fewer jobs than items': using({ threads: 2 }, async (d) => {
    assert.deepEqual(
      await d.forEach('double', range(50_000)),
      range(50_000).map((n) => n * 2),
    );
    assert.ok(d.stats().finished < 5000);
    for (const count of [0, 1, 9, 1000]) {
      for (const name of ['jitter', 'later']) assert.deepEqual(await d.forEach(name, range(count)), range(count));
    }
    assert.deepEqual(await d.forEach('args', new Set([[1, 2], undefined])), [[[1, 2]], [undefined]]);
  }),

  'an item that parks does not hold up the rest of its batch': using({ threads: 1 }, async (d) => {
    assert.equal((await d.forEach('meetItem', new Array(500).fill(500))).length, 500);
  }),

  'slow items that fall into one batch are shared among the threads': using({ threads: 2 }, async (d) => {
    await Promise.all([0, 1].map((queue) => d.post('where', [], { queue })));
    const places = await d.forEach(
      'busy',
      range(80).map((n) => (n < 10 ? 25 : 0)),
    );
    assert.equal(places.length, 80);
    assert.equal(new Set(places.slice(0, 10)).size, 2);
  }),

  'a failure or an abort unwinds the other items before it rejects': using({ threads: 1 }, async (d) => {
    await assert.rejects(d.forEach('failAt', range(5000)), { code: 'E_JOB' });
    await assert.rejects(d.forEach('echo', [...range(100), () => {}]), code('NOT_CLONEABLE'));
    await assert.rejects(d.forEach('missing', range(100)), code('UNKNOWN_JOB'));
    for (const at of [0, 1, undefined]) {
      const gates = range(20).map(() => shared());
      const controller = new AbortController();
      const items = gates.map((gate, index) => (index === at ? 'fail' : gate));
      const result = d.forEach('guardedItem', items, { signal: controller.signal });
      if (at === undefined) until(() => gates.every((gate) => gate[0] === 1)).then(() => controller.abort());
      await assert.rejects(result, at === undefined ? { name: 'AbortError' } : { code: 'E_JOB' });
      assert.ok(gates.some((gate) => gate[0] === 1));
      assert.deepEqual(
        gates.map((gate) => gate[2]),
        gates.map((gate) => gate[0]),
      );
    }
  }),

  'mapReduce keeps keys and values in the order of the items': using({ threads: 2 }, async (d) => {
    const lines = range(3000).map((n) => `k${(n * 7) % 13} __proto__ n${n % 400}`);
    const groups = new Map();
    for (const line of lines) for (const word of line.split(' ')) groups.set(word, [...(groups.get(word) ?? []), line]);
    const expected = [...groups].map(([key, values]) => [key, `${key}:${values.join('|')}`]);
    assert.deepEqual([...(await d.mapReduce('words', 'join', lines))], expected);
    assert.deepEqual(await d.mapReduce('words', 'join', []), new Map());
  }),

  'mapReduce says what is wrong with a map job': using({ threads: 1 }, async (d) => {
    for (const [result, message] of [
      [1, /iterable/],
      [[1], /pair/],
      [[[{}, 1]], /object as a key/],
    ]) {
      await assert.rejects(d.mapReduce('echo', 'join', [result]), { ...code('INVALID_ARGUMENT'), message });
    }
    await assert.rejects(d.mapReduce('words', 'fail', ['a']), { code: 'E_JOB' });
  }),
});
