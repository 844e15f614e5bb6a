const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack, generate, runOnMainStack, stats } = require('stackful');
const { inCoroutine, started } = require('../../support/fixtures.js');
const { code, scenario } = require('../../support/scenario.js');

const main = Context.current;

scenario({
  'a coroutine has one context, to which another jumps back'() {
    const coroutine = new Coroutine((self) => {
      const own = Context.current;
      const helper = new Context(({ from }) => from.jump(from === own).data);
      self.yield(helper.jump().data);
      return [Context.current === own, helper.jump('again').data];
    });
    assert.equal(coroutine.resume().value, true);
    assert.deepEqual(coroutine.resume().value, [true, 'again']);
  },

  'no coroutine is current in a context, whoever jumped to it'() {
    inCoroutine(() => {
      const outer = Coroutine.current;
      assert.equal(new Context(() => Coroutine.current).jump().data, undefined);
      assert.throws(() => new Context(Coroutine.yield).jump(), code('OUTSIDE_COROUTINE'));
      assert.equal(Coroutine.current, outer);
    });
  },

  'a coroutine that was started in a context outlives it'() {
    const iterator = generate((emit) => [1, 2, 3].forEach(emit));
    assert.equal(new Context(() => iterator.next().value).jump().data, 1);
    assert.deepEqual([...iterator], [2, 3]);
  },

  async 'a coroutine that jumps away stays running, with its resumer, until someone jumps back'() {
    const coroutine = new Coroutine((self) => self.yield(main.jump().data));
    const resumer = new Context(() => [...coroutine]);
    const { from } = resumer.jump();
    await new Promise(setImmediate);
    globalThis.gc();
    assert.deepEqual([coroutine.state, Coroutine.current], ['running', undefined]);
    assert.throws(() => resumer.jump(), code('RUNNING'));
    assert.deepEqual(from.jump('back').data, ['back']);
  },

  'a context ends in a waiting coroutine when the main stack is held up by it'() {
    const value = inCoroutine(() => new Context(() => 'value', { successor: main }).jump().data);
    assert.equal(value, 'value');
    const orphan = new Context(({ from }) => [from.unwind(), 'orphaned'][1]);
    assert.equal(
      inCoroutine(() => new Context(() => orphan.jump()).jump().data),
      'orphaned',
    );
  },

  'a coroutine that is being unwound can still jump'() {
    let data;
    started((self) => {
      try {
        self.yield();
      } finally {
        data = new Context(() => 'cleaned up').jump().data;
      }
    }).unwind();
    assert.equal(data, 'cleaned up');
  },

  'a jump from inside callWithStack comes back there'() {
    const context = new Context(() => callWithStack(() => main.jump().data));
    assert.equal(context.jump().from.jump('back').data, 'back');
    assert.equal(stats().live, 0);
  },

  'contexts run inside runOnMainStack, while the main stack waits in a jump of its own'() {
    const inner = () => new Context(({ from }) => from === main).jump().data;
    assert.equal(new Context(() => runOnMainStack(inner)).jump().data, true);
  },
});
