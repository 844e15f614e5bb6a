// These cases count stacks, so they keep to the default number of them.
delete process.env.STACKFUL_RESIDENT_STACKS;
const assert = require('node:assert/strict');
const { Coroutine, spawn, stackTraits, stats, yieldNow } = require('stackful');
const { delay, inChild, scenario } = require('../../support/scenario.js');

const POOLED = 128;
const stacks = () => stats().stackBytesReserved / stackTraits.defaultSize;
const wave = (length, options) => Promise.all(Array.from({ length }, () => spawn(() => yieldNow(), options)));

async function untilOnlyPooled() {
  for (let round = 0; round < 600 && stacks() > POOLED; round++) await delay(50);
  assert.equal(stacks(), POOLED);
}

scenario({
  async 'a wave of tasks reuses the stacks of the last, and they are freed once the waves stop'() {
    await wave(500);
    await wave(500);
    assert.equal(stacks(), 500);
    await untilOnlyPooled();
  },

  'coroutines outside tasks give their stacks back at once'() {
    const all = Array.from({ length: 500 }, () => new Coroutine((self) => self.yield()));
    for (const coroutine of [...all, ...all]) coroutine.resume();
    assert.equal(stacks(), POOLED);
  },

  async 'stacks of another size are not kept beyond the pool'() {
    await wave(500, { stackSize: 'small' });
    assert.ok(stacks() <= POOLED + 1, `${stacks()} are kept`);
  },

  'kept stacks do not keep the process alive'() {
    const { status, signal, stdout } = inChild(({ spawn, stackTraits, stats, yieldNow }) => {
      for (let n = 0; n < 500; n++) spawn(() => yieldNow());
      process.on('exit', () => console.log(stats().stackBytesReserved / stackTraits.defaultSize));
    });
    assert.deepEqual({ status, signal, stdout }, { status: 0, signal: null, stdout: '500\n' });
  },
});
