// A vm timeout terminates whatever JavaScript is running, through any number of coroutines.
const assert = require('node:assert/strict');
const vm = require('node:vm');
const { Context, Coroutine, callWithStack, stats } = require('stackful');
const { scenario } = require('../../support/scenario.js');

const timesOut = (run) =>
  assert.throws(() => vm.runInNewContext('run()', { run }, { timeout: 20 }), { code: 'ERR_SCRIPT_EXECUTION_TIMEOUT' });

function spin() {
  for (;;);
}

scenario({
  "a timeout inside runOnMainStack leaves Node's async scopes in order"() {
    const { status, signal, stdout } = require('../../support/scenario.js').inChild(({ Coroutine, runOnMainStack }) => {
      const spin = () => {
        for (;;);
      };
      const start = () => new Coroutine(() => runOnMainStack(spin)).resume();
      setImmediate(() => {
        try {
          require('node:vm').runInNewContext('start()', { start }, { timeout: 300 });
        } catch (error) {
          setImmediate(() => console.log(new Coroutine(() => error.code).resume().value));
        }
      });
    });
    assert.deepEqual({ status, signal, stdout }, { status: 0, signal: null, stdout: 'ERR_SCRIPT_EXECUTION_TIMEOUT\n' });
  },

  'a timeout ends every coroutine that it passes through, and leaves the library working'() {
    const { live } = stats();
    const inner = new Coroutine(() => callWithStack(spin));
    const context = new Context(() => inner.resume());
    const outer = new Coroutine(() => context.jump());
    timesOut(() => outer.resume());
    assert.deepEqual([inner.state, context.done, outer.state, stats().live], ['done', true, 'done', live]);
    assert.equal(Coroutine.current, undefined);
    assert.equal(new Coroutine(() => 'fine').resume().value, 'fine');
  },

  'a timeout inside a coroutine stops there'() {
    const coroutine = new Coroutine((self) => {
      timesOut(() => new Coroutine(spin).resume());
      assert.equal(Coroutine.current, coroutine);
      self.yield('went on');
    });
    assert.equal(coroutine.resume().value, 'went on');
  },

  'a timeout can strike at any point of a switch'() {
    const { live } = stats();
    const started = [];
    const body = (self) => self.yield();
    const run = () => {
      for (;;) {
        started[0] = new Coroutine(body);
        started[0].resume();
        started[0].resume();
      }
    };
    const context = vm.createContext({ run });
    for (let round = 0; round < 150; round++) {
      assert.throws(() => vm.runInContext('run()', context, { timeout: 1 }), { code: 'ERR_SCRIPT_EXECUTION_TIMEOUT' });
      started[0]?.unwind();
      assert.equal(Coroutine.current, undefined);
      assert.equal(stats().live, live);
    }
  },
});
