const assert = require('node:assert/strict');
const { inChild, scenario } = require('../../support/scenario.js');

// Flattening the string allocates inside the fast call, so collections start there.
function hotLoop(stackful, path, loadFirst) {
  const assert = require('node:assert/strict');
  const piece = 'é'.repeat(600);
  const loop = (count) => {
    let total = 0;
    for (let i = 0; i < count; i++) total += Buffer.byteLength(piece + i) + (URL.canParse?.(`http://a/${i}`) ?? 1);
    return total;
  };
  if (!loadFirst) for (let i = 0; i < 300; i++) loop(300);
  const { Coroutine } = stackful ?? require(path);
  const parked = Array.from(
    { length: 8 },
    () =>
      new Coroutine((self) => {
        for (let n = 0; ; n++) {
          const young = { list: [n, `${n}!`] };
          self.yield();
          assert.deepEqual(young, { list: [n, `${n}!`] });
        }
      }),
  );
  for (let round = 0; round < 60; round++) {
    for (const coroutine of parked) coroutine.resume();
    const total = round % 2 ? loop(2000) : new Coroutine(() => loop(2000)).resume().value;
    assert.equal(total, 2_408_890);
  }
}

function run(loadFirst) {
  const flags = ['--max-semi-space-size=1'];
  const { status, signal, stderr } = inChild(hotLoop, {
    flags,
    load: loadFirst,
    args: [require.resolve('stackful'), loadFirst],
  });
  assert.deepEqual({ status, signal }, { status: 0, signal: null }, stderr);
}

scenario({
  'parked objects survive collections inside fast API calls': () => run(true),
  'they also do when the loop was optimised before the package was loaded': () => run(false),
});
