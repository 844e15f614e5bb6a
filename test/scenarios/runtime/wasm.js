const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { Coroutine } = require('stackful');
const { delay, scenario } = require('../../support/scenario.js');
const instantiate = require('../../support/wasm.js');

scenario({
  async 'a WebAssembly import can yield, while the module tiers up'() {
    const { sum, keep } = instantiate((n) => (Coroutine.current ? Coroutine.yield(n) : 1));
    const summing = new Coroutine(() => sum(3));
    const keeping = new Coroutine(() => keep({ young: true }));
    assert.deepEqual([summing.resume().value, keeping.resume().value], [3, 0]);
    for (let round = 0; round < 20; round++) {
      assert.equal(sum(200_000), 200_000);
      gc(round % 8 ? { type: 'minor' } : undefined);
      await delay(1);
    }
    assert.deepEqual(
      [10, 20, 30].map((n) => summing.resume(n).value),
      [2, 1, 60],
    );
    assert.deepEqual(keeping.resume(0).value, { young: true });
  },

  'recursion through WebAssembly overflows as a RangeError'() {
    const { sum } = instantiate(() => sum(1));
    assert.throws(() => new Coroutine(() => sum(1), { stackSize: 'small' }).resume(), RangeError);
  },

  async '600 calls of fetch work while a coroutine is parked'() {
    const parked = new Coroutine((self) => self.yield() + 1);
    parked.resume();
    const server = http.createServer((request, response) => response.end(request.url.repeat(50)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    for (let n = 0; n < 600; n++) {
      const response = await fetch(`http://127.0.0.1:${server.address().port}/${n}`);
      assert.equal(await response.text(), `/${n}`.repeat(50));
    }
    server.close();
    server.closeAllConnections();
    assert.equal(parked.resume(1).value, 2);
  },
});
