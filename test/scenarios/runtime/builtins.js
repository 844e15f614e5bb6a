const assert = require('node:assert/strict');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const vm = require('node:vm');
const { Coroutine } = require('stackful');
const callbacks = require('../../support/callbacks.js');
const { scenario } = require('../../support/scenario.js');

/** Runs one coroutine per tag in turns, in an order that is never last in, first out, and returns their results. */
function interleave(tags, run, between = () => {}) {
  const coroutines = tags.map((tag) => new Coroutine((self) => run(() => self.yield(), tag)));
  const results = [];
  for (let round = 0; coroutines.some((coroutine) => coroutine.state !== 'done'); round++) {
    coroutines.forEach((coroutine, index) => {
      if (coroutine.state !== 'done') results[index] = coroutine.resume().value;
    });
    between(round);
  }
  return results;
}

const tags = ['one', 'second', 'the third'];
const cases = {};

for (const [name, run] of Object.entries(callbacks)) {
  cases[`coroutines interleave inside ${name}, with collections between`] = () => {
    let rounds = 0;
    const results = interleave(tags, run, (round) => {
      rounds++;
      if (round < 6) gc(round === 1 ? undefined : { type: 'minor' });
      run(() => {}, 'main');
    });
    assert.ok(rounds > 1);
    assert.deepEqual(
      results,
      tags.map((tag) => run(() => {}, tag)),
    );
  };
}

scenario({
  ...cases,

  'coroutines that are resumed from inside a builtin can end inside the same one'() {
    for (const run of Object.values(callbacks)) {
      const inner = new Coroutine((self) => run(() => self.yield(), 'inner'));
      let result = inner.resume();
      const outer = run(() => {
        if (!result.done) result = inner.resume();
      }, 'outer');
      while (!result.done) result = inner.resume();
      assert.deepEqual([outer, result.value], [run(() => {}, 'outer'), run(() => {}, 'inner')]);
    }
  },

  'a coroutine can be unwound, or lose its stack, inside any builtin'() {
    for (const [name, run] of Object.entries(callbacks)) {
      const unwound = new Coroutine((self) => run(() => self.yield(), 'a'));
      const stubborn = new Coroutine((self) =>
        run(() => {
          for (;;) {
            try {
              self.yield();
            } catch {}
          }
        }, 'b'),
      );
      const survivor = new Coroutine((self) => run(() => self.yield(), 'c'));
      for (const coroutine of [unwound, stubborn, survivor]) coroutine.resume();
      // These catch what their callback throws, and make something else of it.
      if (!['a promise executor', 'a vm interceptor', 'util.inspect'].includes(name)) unwound.unwind();
      if (/join|JSON|Clone|script/.test(name)) {
        assert.throws(() => stubborn.unwind(), { code: 'ERR_STACKFUL_UNWIND_SWALLOWED' });
      }
      let result;
      do result = survivor.resume();
      while (!result.done);
      assert.deepEqual(
        result.value,
        run(() => {}, 'c'),
      );
      parked.push(unwound, stubborn);
    }
  },

  'two coroutines can join the same array at once, in any context'() {
    for (const array of [[], vm.runInNewContext('[]')]) {
      array.push('a', { toString: () => Coroutine.yield() ?? 'b' }, 'c');
      assert.deepEqual(
        interleave(tags, () => array.join('')),
        ['abc', 'abc', 'abc'],
      );
    }
  },

  'a stack that was taken away inside a join leaves the array joinable'() {
    const array = ['a', { toString: () => (stubborn?.state === 'running' ? swallow() : 'b') }];
    const swallow = () => {
      for (;;) {
        try {
          Coroutine.yield();
        } catch {}
      }
    };
    const stubborn = new Coroutine(() => array.join(''));
    stubborn.resume();
    assert.throws(() => stubborn.unwind(), { code: 'ERR_STACKFUL_UNWIND_SWALLOWED' });
    assert.equal(new Coroutine(() => array.join('')).resume().value, 'ab');
  },

  'every stack trace goes through prepareStackTrace while another is being prepared'() {
    const original = Error.prepareStackTrace;
    Error.prepareStackTrace = (error) => {
      if (Coroutine.current) Coroutine.yield();
      return `prepared ${error.message}`;
    };
    const onMain = [];
    const results = interleave(
      tags,
      (_, tag) => new Error(tag).stack,
      () => onMain.push(new Error('main').stack),
    );
    Error.prepareStackTrace = original;
    assert.deepEqual(
      results,
      tags.map((tag) => `prepared ${tag}`),
    );
    assert.deepEqual(onMain, ['prepared main', 'prepared main']);
  },

  'a module can yield while it is being required'() {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'stackful-'));
    const results = interleave(
      tags,
      (pause, tag) => {
        globalThis[tag] = pause;
        const file = path.join(folder, `${tag}.js`);
        fs.writeFileSync(file, `exports.a = ['${tag}']; globalThis['${tag}'](); exports.b = 1;`);
        return require(file);
      },
      () => gc(),
    );
    fs.rmSync(folder, { recursive: true });
    assert.deepEqual(
      results,
      tags.map((tag) => ({ a: [tag], b: 1 })),
    );
  },
});

// These stay suspended inside their builtins until the process ends.
const parked = [];
