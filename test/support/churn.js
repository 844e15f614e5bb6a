/**
 * Parks coroutines that alone hold young objects, allocates hard, and wakes a few at random to check theirs.
 * It is self-contained, so that it can be sent to a child Node.
 */
module.exports = function churn({ Coroutine }, steps) {
  const assert = require('node:assert/strict');
  const { AsyncLocalStorage } = require('node:async_hooks');
  const storage = new AsyncLocalStorage();
  let seed = 1;
  const random = (bound) => {
    seed = (seed * 48271) % 2147483647;
    return seed % bound;
  };
  let checks = 0;
  const hold = (depth, label) => {
    const mine = { label, text: `${label}:${depth}`, list: [label, { depth }], number: label + 0.5 };
    const large = random(200) === 0 ? new Array(40_000).fill(mine) : [mine];
    const inside = [
      () => hold(depth - 1, label),
      () => JSON.stringify([{ toJSON: () => hold(depth - 1, label) }]),
      () => [{ toString: () => hold(depth - 1, label) }, 0].join(),
      () => storage.run(mine, () => hold(depth - 1, label) + assert.equal(storage.getStore(), mine)),
    ];
    if (depth === 0) Coroutine.yield();
    else inside[random(inside.length)]();
    assert.equal(large.at(-1), mine);
    assert.equal(`${mine.text} ${mine.list[1].depth} ${mine.number}`, `${label}:${depth} ${depth} ${label}.5`);
    checks++;
  };
  const coroutines = Array.from({ length: 200 }, () => {
    const coroutine = new Coroutine(() => {
      for (;;) hold(random(4), random(1000));
    });
    coroutine.resume();
    return coroutine;
  });
  const survivors = [];
  for (let step = 0; step < steps; step++) {
    storage.run({ step }, () => {
      for (let i = 0; i < 300; i++) survivors[random(2000)] = new Array(random(40)).fill(step);
      assert.equal(storage.getStore().step, step);
    });
    // Those at the front run often, and those at the back grow old in between.
    coroutines[random(1 + random(coroutines.length))].resume();
  }
  for (const coroutine of coroutines) coroutine.resume();
  assert.ok(checks >= steps + coroutines.length);
};
