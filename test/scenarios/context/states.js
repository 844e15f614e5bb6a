// Every operation on a context, in every state.
const assert = require('node:assert/strict');
const { Context, Coroutine, ForcedUnwind, callWithStack, runOnMainStack, stats } = require('stackful');
const { casesFor, inCoroutine, outcomeOf, thrownBy } = require('../../support/fixtures.js');
const { code, scenario } = require('../../support/scenario.js');

const main = Context.current;

function parked(entry = () => main.jump().from.jump('ran')) {
  const context = new Context(entry);
  context.jump();
  return context;
}

const fromInside = (through) => (act) => {
  const context = new Context(() => through(() => act(context)));
  context.jump();
};

const BUSY = { jump: 'RUNNING', unwind: 'RUNNING', done: [false, false] };
const READY = { jump: 'ran', unwind: undefined, done: [false, true] };
const FINISHED = { jump: 'DONE', unwind: undefined, done: [true, true] };

/** The outcomes, with `done` before and after unwinding, and a function that calls `act` with such a context. */
const SITUATIONS = {
  'that has not started': [READY, (act) => act(new Context(() => 'ran'))],
  'that waits in a jump': [READY, (act) => act(parked())],
  'that waits, seen from a coroutine': [
    READY,
    (act) => {
      const context = parked();
      inCoroutine(() => act(context));
    },
  ],
  'that began to wait outside runOnMainStack, seen from inside': [
    { ...READY, jump: 'RUNNING' },
    (act) => {
      const context = parked();
      inCoroutine(() => runOnMainStack(() => act(context)));
    },
  ],
  'that is running': [BUSY, fromInside((fn) => fn())],
  'that has resumed a coroutine': [BUSY, fromInside(inCoroutine)],
  'that is inside callWithStack': [BUSY, fromInside(callWithStack)],
  'that is inside runOnMainStack': [BUSY, fromInside(runOnMainStack)],
  'that has returned': [FINISHED, (act) => act(parked(() => {}))],
  'that was unwound': [
    FINISHED,
    (act) => {
      const context = parked();
      context.unwind();
      act(context);
    },
  ],
  'of the running main stack': [BUSY, (act) => act(main)],
  'of the main stack, which has resumed a coroutine': [BUSY, (act) => inCoroutine(() => act(main))],
  'of a running coroutine': [BUSY, (act) => inCoroutine(() => act(Context.current))],
  'of a suspended coroutine': [
    BUSY,
    (act) => {
      for (const context of new Coroutine((self) => self.yield(Context.current))) act(context);
    },
  ],
  'of a finished coroutine': [FINISHED, (act) => act(inCoroutine(() => Context.current))],
};

function checkOperations([expected, arrange]) {
  const seen = {};
  arrange((context) => {
    seen.jump = outcomeOf(() => context.jump().data);
    outcomeOf(() => context.unwind());
  });
  arrange((context) => {
    const before = context.done;
    seen.unwind = outcomeOf(() => context.unwind());
    seen.done = [before, context.done];
  });
  assert.deepEqual(seen, expected);
  assert.equal(stats().live, 0);
}

scenario({
  ...casesFor(SITUATIONS, (name) => `jump and unwind have their outcome on a context ${name}`, checkOperations),

  'the main stack cannot be unwound while it waits'() {
    assert.throws(() => new Context(() => main.unwind()).jump(), code('RUNNING'));
  },

  'unwinding throws at the jump, and at each later one, and returns to the unwinder and not to the successor'() {
    const caught = [];
    const successor = new Context(assert.fail);
    const entry = () => [main, main, successor].map((target) => caught.push(thrownBy(() => target.jump())));
    const context = new Context(entry, { successor });
    context.jump();
    inCoroutine(() => context.unwind());
    assert.equal(caught.filter((error) => error instanceof ForcedUnwind).length, 3);
    assert.deepEqual([context.done, successor.done], [true, false]);
  },

  'an error while unwinding comes out of unwind'() {
    const context = parked(() => JSON.parse(thrownBy(() => main.jump())));
    assert.throws(() => context.unwind(), SyntaxError);
    assert.equal(context.done, true);
  },

  'a context that keeps swallowing loses its stack'() {
    const context = parked(() => {
      for (;;) thrownBy(() => main.jump());
    });
    assert.throws(() => context.unwind(), code('UNWIND_SWALLOWED'));
    assert.deepEqual([context.done, stats().live], [true, 0]);
  },
});
