const assert = require('node:assert/strict');
const { Context, stats } = require('stackful');
const { CountingAllocator, descend, invalid, thrownBy } = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const main = Context.current;

function expectTransfer(transfer, from, data) {
  assert.equal(transfer.from, from);
  assert.deepEqual(transfer.data, data);
}

/** A context that waits, and then ends with what `next` makes of the transfer or the error that it receives. */
function waiting(next) {
  const context = new Context(({ from }) => {
    let received;
    try {
      received = from.jump();
    } catch (error) {
      received = error;
    }
    return next(received);
  });
  context.jump();
  return context;
}

scenario({
  'a jump tells who came and with what, and the main stack is a context'() {
    assert.ok(main instanceof Context);
    const context = new Context((first) => {
      expectTransfer(first, main, 1);
      assert.equal(Context.current, context);
      expectTransfer(
        descend(100, () => main.jump(2)),
        main,
        undefined,
      );
      return 3;
    });
    expectTransfer(context.jump(1), context, 2);
    assert.deepEqual([context.done, main.done, Context.current === main], [false, false, true]);
    expectTransfer(context.jump(), context, 3);
    assert.equal(context.done, true);
  },

  'a ring passes control round with no return to the main stack'() {
    const ring = Array.from(
      { length: 5 },
      (_, index) =>
        new Context(({ data }) => {
          for (let count = data; ; ) count = (count === 100 ? main : ring[(index + 1) % 5]).jump(count + 1).data;
        }),
    );
    expectTransfer(ring[0].jump(0), ring[0], 101);
    for (const context of ring) context.unwind();
    assert.equal(stats().live, 0);
  },

  'without a successor, the value goes to the context that last jumped there'() {
    const ending = waiting(() => 'value');
    const last = new Context(() => ending.jump());
    const { from, data } = last.jump();
    assert.equal(from, last);
    expectTransfer(data, ending, 'value');
  },

  'the value goes to a waiting successor'() {
    const successor = waiting((transfer) => transfer);
    const ending = new Context(() => 'value', { successor });
    const { from, data } = ending.jump();
    assert.equal(from, successor);
    expectTransfer(data, ending, 'value');
  },

  'successors that have not started run one after another'() {
    let first;
    for (const letter of 'cba') first = new Context(({ data }) => data + letter, { successor: first });
    assert.equal(first.jump('>').data, '>abc');
  },

  'an error is rethrown where the value would have gone'() {
    const error = new Error('failure');
    const fail = () => assert.fail(error);
    assert.equal(
      thrownBy(() => new Context(fail).jump()),
      error,
    );
    assert.deepEqual(new Context(fail, { successor: waiting((received) => [received]) }).jump().data, [error]);
  },

  'an error passes over a successor that has not started'() {
    const successor = new Context(() => 'still new');
    assert.throws(() => new Context(() => JSON.parse('{'), { successor }).jump(), SyntaxError);
    assert.equal(successor.jump().data, 'still new');
  },

  'a finished successor or last jumper is passed over'() {
    const finished = new Context(() => {});
    finished.jump();
    assert.equal(new Context(() => 'value', { successor: finished }).jump().data, 'value');

    const orphan = new Context(({ from }) => from.unwind());
    expectTransfer(new Context(() => orphan.jump()).jump(), orphan, undefined);
    assert.equal(stats().live, 0);
  },

  'a context takes its stack at the first jump, and has given it back when its value arrives'() {
    const allocator = new CountingAllocator();
    const successor = new Context(() => allocator.outstanding.size, { allocator });
    const context = new Context(() => main.jump(), { allocator, successor, stackSize: 'small' });
    assert.equal(allocator.outstanding.size, 0);
    context.jump();
    assert.deepEqual(allocator.sizes, [128 << 10]);
    assert.equal(context.jump().data, 1);
    assert.equal(allocator.outstanding.size, 0);
  },

  "a successor's refused stack is an error in the last jumper, and the successor can be tried again"() {
    const allocator = new CountingAllocator({});
    const successor = new Context(() => 'ran', { allocator });
    assert.throws(() => new Context(() => {}, { successor }).jump(), { code: 'ERR_STACKFUL_STACK_ALLOCATION' });
    allocator.inner = new CountingAllocator();
    assert.equal(successor.jump().data, 'ran');
  },

  'a wrong argument is named'() {
    assert.throws(() => new Context(), invalid('TypeError', 'entry'));
    assert.throws(() => new Context(() => {}, 1), invalid('TypeError', 'options'));
    for (const successor of [null, {}, Object.create(Context.prototype), new Proxy(main, {})]) {
      assert.throws(() => new Context(() => {}, { successor }), invalid('TypeError', 'successor'));
    }
  },
});
