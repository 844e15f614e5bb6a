const assert = require('node:assert/strict');
const path = require('node:path');
const { scenario } = require('../../support/scenario.js');

// How many stacks scavenges skip is no part of the public API, so the test listens in as the library attaches.
const addon = require('node-gyp-build')(path.join(require.resolve('stackful'), '..', '..'));
const { attach } = addon;
let native;
addon.attach = (...args) => {
  native = attach(...args);
  return native;
};
const { Coroutine } = require('stackful');

function scavenge(times) {
  for (let i = 0; i < times; i++) gc({ type: 'minor' });
}

function park() {
  const coroutine = new Coroutine((self) => {
    for (let n = 0; ; n++) {
      const young = [{ n }];
      self.yield(n);
      assert.deepEqual(young, [{ n }]);
    }
  });
  coroutine.resume();
  return coroutine;
}

scenario({
  'a stack is skipped only once it points to nothing young, and no longer once it runs'() {
    const coroutines = Array.from({ length: 50 }, park);
    scavenge(1);
    assert.ok(native.countOldStacks() < 50);
    scavenge(4);
    assert.equal(native.countOldStacks(), 50);

    for (const coroutine of coroutines.slice(0, 20)) coroutine.resume();
    assert.equal(native.countOldStacks(), 30);
    scavenge(6);
    assert.equal(native.countOldStacks(), 50);

    // A full collection frees and moves old objects, so it must see every stack.
    for (let i = 0; i < 3; i++) gc();
    assert.deepEqual(
      coroutines.map((coroutine) => coroutine.resume().value),
      coroutines.map((_, index) => (index < 20 ? 2 : 1)),
    );
  },
});
