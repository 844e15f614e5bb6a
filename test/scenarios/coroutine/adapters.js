// Iteration, generate and sink.
const assert = require('node:assert/strict');
const { Coroutine, generate, sink, stats } = require('stackful');
const { CountingAllocator, invalid, thrownBy } = require('../../support/fixtures.js');
const { code, scenario, skip } = require('../../support/scenario.js');

function naturals(log = []) {
  return generate((emit) => {
    for (let number = 0; ; number++) {
      log.push(number);
      emit(number);
    }
  });
}

scenario({
  'iterating over a coroutine gives what it yields, and not what it returns'() {
    assert.deepEqual([...new Coroutine((self) => [self.yield(1), self.yield(2)])], [1, 2]);
  },

  'generate runs only as far as it is asked'() {
    const log = [];
    const iterator = naturals(log);
    assert.equal(iterator[Symbol.iterator](), iterator);
    assert.deepEqual(log, []);
    const [first, second] = iterator;
    assert.deepEqual([first, second, log, stats().live], [0, 1, [0, 1], 0]);
  },

  'emit works as a callback, and a finished iterator stays finished'() {
    const iterator = generate((emit) => ['a', undefined].map(emit));
    assert.deepEqual([...iterator], ['a', undefined]);
    assert.deepEqual(iterator.next(), { value: undefined, done: true });
    assert.deepEqual(generate(() => 'ignored').next(), { value: undefined, done: true });
  },

  "the body's error comes out of next, once"() {
    const iterator = generate(() => JSON.parse('{'));
    assert.throws(() => iterator.next(), SyntaxError);
    assert.equal(iterator.next().done, true);
  },

  'a generator can delegate to it, throw into it and leave it'() {
    const outer = (function* () {
      yield* generate((emit) => emit(`caught ${thrownBy(emit)}`));
    })();
    outer.next();
    assert.equal(outer.throw('this').value, 'caught this');
    outer.return();
    assert.equal(stats().live, 0);
  },

  'emit is refused once the body is not running'() {
    const [emit] = generate((fn) => fn(fn));
    assert.throws(() => emit(1), code('OUTSIDE_COROUTINE'));
  },

  'the iterator helpers work on it'() {
    if (!globalThis.Iterator) skip('this Node has no iterator helpers');
    const squares = naturals().map((number) => number ** 2);
    assert.deepEqual(squares.take(4).toArray(), [0, 1, 4, 9]);
    assert.equal(stats().live, 0);
  },

  'a sink sees each value as it is pushed, and end gives its result'() {
    const seen = [];
    const target = sink((input) => Array.from(input, (value) => seen.push(value)).length);
    assert.deepEqual([target.push('a'), seen], [true, ['a']]);
    assert.deepEqual([target.push(undefined), seen], [true, ['a', undefined]]);
    assert.deepEqual([target.end(), target.end(), target.push('late')], [2, 2, false]);
    assert.deepEqual(sink((input) => [...input]).end(), []);
  },

  'push returns false once the body has returned'() {
    const target = sink(([first, second]) => first + second);
    assert.deepEqual([1, 2, 4].map(target.push), [true, false, false]);
    assert.equal(target.end(), 3);
  },

  'a body can leave one loop over its input and begin another, also after the end'() {
    const target = sink((input) => {
      const [header] = input;
      return [header, [...input], [...input]];
    });
    [1, 2, 3].forEach(target.push);
    assert.deepEqual(target.end(), [1, [2, 3], []]);
  },

  "a sink's error comes out of the call that caused it, and then it has no result"() {
    const target = sink((input) => Array.from(input, (text) => JSON.parse(text)));
    assert.throws(() => target.push('{'), SyntaxError);
    assert.equal(target.push('1'), false);
    assert.throws(() => target.end(), code('DONE'));
    assert.throws(() => sink((input) => [...input].reduce(Math.max)).end(), TypeError);
  },

  'a sink cannot be fed from its own body'() {
    const target = sink(() => [thrownBy(target.push).code, thrownBy(target.end).code]);
    assert.deepEqual(target.end(), ['ERR_STACKFUL_RUNNING', 'ERR_STACKFUL_RUNNING']);
  },

  'both take options, and check their arguments at once'() {
    const allocator = new CountingAllocator();
    generate(() => {}, { allocator, stackSize: 'small' }).next();
    sink(() => {}, { allocator, stackSize: 'large' }).end();
    assert.deepEqual(allocator.sizes, [128 << 10, 8 << 20]);
    for (const adapter of [generate, sink]) {
      assert.throws(() => adapter([]), invalid('TypeError', 'body'));
      assert.throws(() => adapter(() => {}, { stackSize: 0 }), invalid('RangeError', 'stackSize'));
    }
  },
});
