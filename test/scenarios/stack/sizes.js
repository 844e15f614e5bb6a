const assert = require('node:assert/strict');
const stackful = require('stackful');
const {
  CountingAllocator,
  KiB,
  MiB,
  allocators,
  casesFor,
  inCoroutine,
  invalid,
} = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const { Context, Coroutine, PooledStackAllocator, SegmentedStackAllocator, callWithStack, stackTraits, stats } =
  stackful;
const { pageSize, minimumSize, defaultSize, maximumSize } = stackTraits;

const BAD_SIZES = {
  RangeError: [0, -1, Number.NaN, Number.POSITIVE_INFINITY, 2 ** 60, MiB + 0.5, minimumSize - 1, maximumSize + 1],
  TypeError: [
    '1048576',
    'enormous',
    'constructor',
    '',
    null,
    true,
    1048576n,
    [MiB],
    { valueOf: assert.fail },
    Symbol(),
  ],
};

function refusesBadSizes(name, use) {
  for (const [kind, sizes] of Object.entries(BAD_SIZES)) {
    for (const size of sizes) assert.throws(() => use(size), invalid(kind, name));
  }
}

/** How many frames fit. The spread makes them large, so that their size hardly depends on V8's tier. */
function measureDepth() {
  const padding = Array(128).fill(0);
  let depth = 0;
  const recurse = () => recurse(++depth, ...padding) + 1;
  assert.throws(recurse, RangeError);
  return depth;
}

scenario({
  'the traits are consistent and read-only'() {
    assert.ok(Number.isInteger(Math.log2(pageSize)) && pageSize >= 4 * KiB);
    assert.ok(minimumSize <= 128 * KiB && maximumSize >= 64 * MiB);
    assert.equal(defaultSize, /64|s390x/.test(process.arch) ? MiB : 256 * KiB);
    assert.equal(stackTraits.isUnbounded, false);
    assert.ok(Object.isFrozen(stackTraits));
  },

  'each size class asks the allocator for its bytes'() {
    const allocator = new CountingAllocator();
    for (const stackSize of [undefined, 'small', 'medium', 'large', 'huge', 100_001]) {
      inCoroutine(() => {}, { allocator, stackSize });
    }
    assert.deepEqual(allocator.sizes, [defaultSize, 128 * KiB, MiB, 8 * MiB, 64 * MiB, 100_001]);
  },

  "'current' is the size of the creator's stack"() {
    const allocator = new CountingAllocator();
    const create = () => new Coroutine(() => {}, { allocator, stackSize: 'current' });
    create().resume();
    inCoroutine(create, { stackSize: 'large' }).resume();
    assert.deepEqual(allocator.sizes, [defaultSize, 8 * MiB]);
  },

  'depth grows with the size, and 1 MiB is about as deep as the main stack'() {
    const [small, medium, large] = ['small', 'medium', 'large'].map((stackSize) =>
      inCoroutine(measureDepth, { stackSize }),
    );
    for (const ratio of [medium / small, large / medium])
      assert.ok(ratio > 6 && ratio < 11, `${small} ${medium} ${large}`);
    assert.ok(medium > 0.8 * measureDepth());
  },

  'the smallest stack can compile and run code'() {
    assert.equal(inCoroutine(new Function('return /(a+)b/.exec("aab")[1]'), { stackSize: minimumSize }), 'aa');
  },

  'a bad stackSize is refused everywhere, and creates nothing'() {
    const before = stats();
    refusesBadSizes('stackSize', (stackSize) => new Coroutine(assert.fail, { stackSize }));
    refusesBadSizes('stackSize', (stackSize) => new Context(assert.fail, { stackSize }));
    refusesBadSizes('stackSize', (stackSize) => callWithStack(assert.fail, { stackSize }));
    assert.deepEqual(stats(), before);
  },

  ...casesFor(
    allocators,
    (name) => `the ${name} allocator refuses a bad size, and rounds a good one up to pages`,
    (create) => {
      const allocator = create();
      refusesBadSizes('size', (size) => allocator.allocate(size));
      const stack = allocator.allocate(100_001);
      assert.ok(stack.size >= 100_001 && stack.size % pageSize === 0);
      assert.ok(stack.sp > BigInt(stack.size) && stack.sp % 16n === 0n);
      allocator.deallocate(stack);
    },
  ),

  "the allocators' own options are checked"() {
    refusesBadSizes('maxSize', (maxSize) => new SegmentedStackAllocator({ maxSize }));
    assert.throws(() => new SegmentedStackAllocator(1), invalid('TypeError', 'options'));
    assert.throws(() => new PooledStackAllocator({ allocate() {} }), invalid('TypeError', 'inner'));
    for (const bad of [-1, 0.5, Number.NaN]) {
      assert.throws(() => new SegmentedStackAllocator({ segmentSize: bad }), invalid('RangeError', 'segmentSize'));
      assert.throws(
        () => new PooledStackAllocator(allocators.standard(), { capacity: bad }),
        invalid('RangeError', 'capacity'),
      );
    }
  },
});
