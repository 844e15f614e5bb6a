const assert = require('node:assert/strict');
const { Coroutine, StackfulError, stats } = require('stackful');
const { CountingAllocator, descend, inCoroutine, invalid, started, thrownBy } = require('../../support/fixtures.js');
const { code, scenario } = require('../../support/scenario.js');

// biome-ignore lint/suspicious/noThenProperty: a thenable must cross like any other value
const VALUES = [undefined, null, 0, -0, Number.NaN, '', false, 1n, Symbol('s'), {}, () => {}, { then: assert.fail }];

scenario({
  'the first value is the argument, later ones come out of yield, and the last result is the return value'() {
    const coroutine = new Coroutine((self, first) => [
      first,
      self.yield('a'),
      descend(100, () => Coroutine.yield('b')),
    ]);
    assert.equal(coroutine.state, 'created');
    assert.deepEqual(coroutine.resume(1), { value: 'a', done: false });
    assert.deepEqual(coroutine.resume(2), { value: 'b', done: false });
    assert.deepEqual(coroutine.resume(3), { value: [1, 2, 3], done: true });
  },

  'any value crosses unchanged, in both directions'() {
    for (const value of VALUES) {
      const coroutine = new Coroutine((self, first) => self.yield(first));
      assert.equal(coroutine.resume(value).value, value);
      assert.equal(coroutine.resume(value).value, value);
    }
  },

  'whatever is thrown crosses unchanged, in both directions'() {
    for (const value of [...VALUES, new Error('failure')]) {
      const coroutine = started((self) => {
        self.yield(thrownBy(self.yield));
        throw value;
      });
      assert.equal(coroutine.throw(value).value, value);
      assert.equal(
        thrownBy(() => coroutine.resume()),
        value,
      );
      assert.equal(coroutine.state, 'done');
    }
  },

  'each result is a new object'() {
    const coroutine = new Coroutine((self) => [1, 2].forEach(self.yield));
    const results = [coroutine.resume(), coroutine.resume(), coroutine.resume()];
    assert.deepEqual(
      results.map(({ value }) => value),
      [1, 2, undefined],
    );
  },

  'throwing into a coroutine that has not started never runs its body or takes a stack'() {
    const allocator = new CountingAllocator();
    const coroutine = new Coroutine(assert.fail, { allocator });
    assert.throws(() => coroutine.throw(new SyntaxError()), SyntaxError);
    assert.deepEqual(allocator.sizes, []);
  },

  'current is the innermost running coroutine'() {
    const seen = [Coroutine.current];
    const look = () => seen.push(Coroutine.current);
    const inner = new Coroutine(() => [look(), Coroutine.yield(), look()]);
    const outer = new Coroutine(() => [look(), inner.resume(), look()]);
    outer.resume();
    inner.resume();
    look();
    const expected = [undefined, outer, inner, outer, inner, undefined];
    assert.deepEqual(
      seen.map((coroutine) => coroutine?.id),
      expected.map((coroutine) => coroutine?.id),
    );
    assert.equal(seen[1], outer);
  },

  'a yield goes to whoever resumed last, also when parent and child change places'() {
    const run = (self, first) => {
      for (let task = first; ; ) task = self.yield(task());
    };
    const [a, b] = [new Coroutine(run), new Coroutine(run)];
    assert.equal(a.resume(() => `a ${b.resume(() => 'b').value}`).value, 'a b');
    assert.equal(b.resume(() => `b ${a.resume(() => 'a').value}`).value, 'b a');
    a.unwind();
    b.unwind();
  },

  async 'yielding with no coroutine running is refused, also after an await in a body'() {
    assert.throws(() => Coroutine.yield(), code('OUTSIDE_COROUTINE'));
    const promise = inCoroutine(async (self) => {
      await null;
      self.yield();
    });
    await assert.rejects(promise, code('OUTSIDE_COROUTINE'));
  },

  'ids are distinct, and rebinding keeps the id and the options'() {
    const allocator = new CountingAllocator();
    const coroutine = started(() => {}, { allocator, name: 'parser' });
    const { id } = coroutine;
    assert.ok(Number.isInteger(id) && new Coroutine(() => {}).id > id);
    coroutine.rebind((_, first) => first + 1);
    assert.deepEqual(coroutine.resume(1), { value: 2, done: true });
    assert.deepEqual([coroutine.id, coroutine.name, allocator.sizes.length], [id, 'parser', 2]);
  },

  'misuse throws a StackfulError that names the coroutine'() {
    const error = thrownBy(() => started(() => {}, { name: 'parser' }).resume());
    assert.ok(error instanceof StackfulError && error instanceof Error);
    assert.match(String(error), /^StackfulError: .*"parser"/);
  },

  'a wrong argument is named, and creates nothing'() {
    const finished = started(() => {});
    const before = stats();
    const body = () => {};
    assert.throws(() => new Coroutine(), invalid('TypeError', 'body'));
    assert.throws(() => finished.rebind({}), invalid('TypeError', 'body'));
    for (const options of [null, 1, 'small']) {
      assert.throws(() => new Coroutine(body, options), invalid('TypeError', 'options'));
    }
    for (const name of ['name', 'preserveFpu', 'unwindOnCollect', 'allocator']) {
      assert.throws(() => new Coroutine(body, { [name]: 1 }), invalid('TypeError', name));
    }
    assert.deepEqual(stats(), before);
    assert.equal(finished.state, 'done');
  },

  'stats counts what is created, what is started and not done, and the stacks that exist'() {
    const before = stats();
    const change = () => Object.entries(stats()).map(([name, count]) => count - before[name]);
    assert.deepEqual(Object.keys(before), ['live', 'created', 'stackBytesReserved']);
    const coroutine = new Coroutine(() => Coroutine.yield(change()), {
      allocator: new CountingAllocator(),
      stackSize: 'small',
    });
    assert.deepEqual(change(), [0, 1, 0]);
    assert.deepEqual(coroutine.resume().value, [1, 1, 128 * 1024]);
    assert.deepEqual(change(), [1, 1, 128 * 1024]);
    coroutine.resume();
    assert.deepEqual(change(), [0, 1, 0]);
  },
});
