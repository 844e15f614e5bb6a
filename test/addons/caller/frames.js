const assert = require('node:assert/strict');
const { stat } = require('node:fs/promises');
const { Coroutine, runOnMainStack } = require('stackful');
const { code, inChild, scenario } = require('../../support/scenario.js');

const addon = require(process.env.TEST_ADDON);

async function interleaveInside(call) {
  const coroutines = [0, 1, 2].map(
    (n) =>
      new Coroutine((self) =>
        call((object) => {
          object.before = n;
          object.after = self.yield();
        }),
      ),
  );
  for (const coroutine of coroutines) coroutine.resume();
  for (const [n, coroutine] of coroutines.entries()) {
    gc();
    // These never settle if Node takes a parked callback for one that is still running.
    await stat(__filename);
    await new Promise(process.nextTick);
    if (n < 2) assert.deepEqual(coroutine.resume('later').value, { before: n, after: 'later' });
  }
  coroutines[2].unwind();
  assert.equal(coroutines[2].state, 'done');
}

scenario({
  'coroutines interleave across napi_call_function': () => interleaveInside(addon.call),
  'coroutines interleave across napi_make_callback': () => interleaveInside(addon.makeCallback),

  'the process can end while a coroutine is parked inside an addon that aborts when its call fails'() {
    const { status, signal, stderr } = inChild(({ Coroutine }) => {
      globalThis.parked = new Coroutine((self) => require(process.env.TEST_ADDON).callOrAbort(self.yield));
      globalThis.parked.resume();
    });
    assert.deepEqual({ status, signal }, { status: 0, signal: null }, stderr);
  },

  'runOnMainStack keeps a yield from crossing an addon that holds a handle scope'() {
    const coroutine = new Coroutine((self) => runOnMainStack(() => addon.callInScope(self.yield)));
    assert.throws(() => coroutine.resume(), code('OUTSIDE_COROUTINE'));
  },
});
