const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack } = require('stackful');
const { inCoroutine, started } = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const { setRounding } = require(process.env.TEST_ADDON);
const [UP, NEAREST, DOWN] = [1, 0, -1];
const PRESERVED = { preserveFpu: true };
const operands = new Float64Array([1, 2 ** -60]);

/** The rounding mode, as JavaScript's own arithmetic shows it. */
function rounding() {
  if (operands[0] + operands[1] > 1) return UP;
  return operands[0] - operands[1] < 1 ? DOWN : NEAREST;
}

/** Sets each mode that it is resumed with, and yields the one that it found. */
function setAndReport(_, first) {
  for (let mode = first; ; ) {
    const found = rounding();
    setRounding(mode);
    mode = Coroutine.yield(found);
  }
}

function expectOwnMode(body) {
  const coroutine = new Coroutine(body, PRESERVED);
  assert.deepEqual([coroutine.resume(UP).value, rounding()], [NEAREST, NEAREST]);
  setRounding(DOWN);
  assert.deepEqual([coroutine.resume(UP).value, rounding()], [UP, DOWN]);
  setRounding(NEAREST);
  coroutine.unwind();
  assert.equal(rounding(), NEAREST);
}

scenario({
  'by default the mode crosses the switch, also on a stack that once preserved it'() {
    inCoroutine(() => {}, PRESERVED);
    const coroutine = new Coroutine(setAndReport);
    assert.deepEqual([coroutine.resume(UP).value, rounding()], [NEAREST, UP]);
    setRounding(DOWN);
    assert.deepEqual([coroutine.resume(NEAREST).value, rounding()], [DOWN, NEAREST]);
    coroutine.unwind();
  },

  'with preserveFpu each side keeps its own mode': () => expectOwnMode(setAndReport),

  'that holds for a yield from inside callWithStack': () =>
    expectOwnMode((self, first) => callWithStack(() => setAndReport(self, first))),

  "a body's mode ends with it, however it ends, and the next body on its stack does not get it"() {
    for (const end of [() => {}, (self) => self.exit(), assert.fail]) {
      try {
        started((self) => end(self, setRounding(UP)), PRESERVED);
      } catch {}
      assert.deepEqual(
        [rounding(), inCoroutine(rounding), inCoroutine(rounding, PRESERVED)],
        [NEAREST, NEAREST, NEAREST],
      );
    }
  },

  'a mode does not leak to a context that left for a third one'() {
    const main = Context.current;
    const preserving = new Context(() => main.jump(setRounding(UP)), PRESERVED);
    new Context(() => preserving.jump()).jump();
    assert.equal(rounding(), NEAREST);
  },

  'a context with preserveFpu keeps its own mode'() {
    const context = new Context(({ from }) => rounding(from.jump(setRounding(DOWN))), PRESERVED);
    context.jump();
    assert.deepEqual([rounding(), context.jump().data, rounding()], [NEAREST, DOWN, NEAREST]);
  },
});
