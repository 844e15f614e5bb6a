// `shift` leaves a filler where a long array's elements began, and a parked frame or handle may still point there.
const assert = require('node:assert/strict');
const { inChild, scenario } = require('../../support/scenario.js');

function trimUnderParkedStacks({ Coroutine }) {
  const assert = require('node:assert/strict');
  const fills = [(i) => ({ i }), (i) => i, (i) => i + 0.5];
  const holders = [
    (queue, pause) =>
      [].concat(queue, Object.defineProperty({ [Symbol.isConcatSpreadable]: true }, 'length', { get: pause })),
    (queue, pause) => JSON.stringify(queue, (key, value) => (key === '1' ? pause() : value)),
    (queue, pause) => queue.includes(-1, { valueOf: pause }),
    (queue, pause) => queue.fill(0, { valueOf: pause }, 0),
  ];
  for (const options of [{ type: 'minor' }, undefined]) {
    for (const fill of fills) {
      for (const hold of holders) {
        const queue = Array.from({ length: 300 }, (_, i) => fill(i));
        const meddle = () => {
          queue.shift();
          options ? gc(options) : gc();
          return 0;
        };
        hold(queue, () => new Coroutine(meddle).resume().value);
        const parked = new Coroutine((self) => hold(queue, self.yield));
        parked.resume();
        parked.resume(meddle());
        assert.deepEqual([queue.length, queue[0]], [298, fill(2)]);
      }
    }
  }
}

scenario({
  'an array can be shifted while a parked stack, the main one too, holds its elements'() {
    const { status, signal, stderr } = inChild(trimUnderParkedStacks);
    assert.deepEqual({ status, signal }, { status: 0, signal: null }, stderr);
  },
});
