const assert = require('node:assert/strict');
const { Coroutine, PooledStackAllocator, stats } = require('stackful');
const {
  CountingAllocator,
  KiB,
  MiB,
  allocators,
  casesFor,
  inCoroutine,
  invalid,
  started,
} = require('../../support/fixtures.js');
const { collectUntil, scenario } = require('../../support/scenario.js');

const REFUSED = invalid('TypeError', 'stack|allocate');
const handingOut = (stack) => ({ allocator: { allocate: () => stack, deallocate() {} } });

function forgeriesOf(stack) {
  const { sp, size } = stack;
  return [undefined, null, sp, { sp, size }, Object.create(stack), new Proxy(stack, {}), structuredClone(stack)];
}

function expectRefused(allocator, stack) {
  assert.throws(() => allocator.deallocate(stack), REFUSED);
  assert.throws(() => inCoroutine(assert.fail, handingOut(stack)), REFUSED);
}

const forEachAllocator = (guarantee, run) =>
  casesFor(
    allocators,
    (name) => `${name}: ${guarantee}`,
    (create) => run(create()),
  );

scenario({
  'util.inspect tells what an allocator holds'() {
    const { PooledStackAllocator, SegmentedStackAllocator } = require('stackful');
    const inner = new SegmentedStackAllocator({ maxSize: 1 << 20 });
    const pool = new PooledStackAllocator(inner, { capacity: 3 });
    pool.deallocate(pool.allocate());
    assert.equal(
      require('node:util').inspect(pool, { breakLength: 200 }),
      'PooledStackAllocator { idle: 1, capacity: 3, inner: ' +
        'SegmentedStackAllocator { segmentSize: 65536, maxSize: 1048576, stacks: 1 } }',
    );
    pool.trim();
  },

  async 'a stack that nobody deallocates is freed once it is unreachable, and so are those of a dropped pool'() {
    (() => {
      for (const create of Object.values(allocators)) create().allocate(MiB);
      inCoroutine(() => {}, { allocator: allocators.pooled() });
    })();
    assert.ok(stats().stackBytesReserved >= 5 * MiB);
    await collectUntil(() => stats().stackBytesReserved === 0);
  },

  ...forEachAllocator('coroutines interleave on stacks that do not overlap', (inner) => {
    const allocator = new CountingAllocator(inner);
    const all = [1, 2, 3].map((number) => started((self) => [{ number }, self.yield()], { allocator }));
    const stacks = [...allocator.outstanding].sort((a, b) => Number(a.sp - b.sp));
    for (const index of [1, 2]) assert.ok(stacks[index].sp - BigInt(stacks[index].size) > stacks[index - 1].sp);
    globalThis.gc();
    for (const index of [1, 2, 0]) assert.deepEqual(all[index].resume(index).value, [{ number: index + 1 }, index]);
    assert.equal(allocator.outstanding.size, 0);
  }),

  ...forEachAllocator('a forged stack is refused', (allocator) => {
    const stack = allocator.allocate(MiB);
    for (const forgery of forgeriesOf(stack)) expectRefused(allocator, forgery);
    assert.throws(() => new stack.constructor({ id: 1, size: MiB }), invalid('TypeError', 'built-in'));
    allocator.deallocate(stack);
  }),

  ...forEachAllocator('a stack cannot be altered', (allocator) => {
    const stack = allocator.allocate(MiB);
    assert.deepEqual([Reflect.set(stack, 'sp', 4096n), Reflect.set(stack, 'size', 2 ** 40)], [false, false]);
    allocator.deallocate(stack);
  }),

  ...forEachAllocator('a freed stack is refused', (allocator) => {
    const stack = allocator.allocate(MiB);
    allocator.deallocate(stack);
    // This one takes the place that the freed one had.
    const other = started((self) => self.yield(), { allocator: allocators.protected() });
    expectRefused(allocator, stack);
    assert.equal(other.resume('intact').value, 'intact');
  }),

  ...forEachAllocator('a stack in use is refused, from outside and from the stack itself', (allocator) => {
    const stack = allocator.allocate(MiB);
    const coroutine = started((self) => self.yield(expectRefused(allocator, stack)), handingOut(stack));
    expectRefused(allocator, stack);
    assert.equal(coroutine.resume('intact').value, 'intact');
    allocator.deallocate(stack);
  }),

  ...forEachAllocator("another kind of allocator's stack is refused, and stays usable", (allocator) => {
    const other =
      allocator instanceof allocators.standard().constructor ? allocators.protected() : allocators.standard();
    const stack = other.allocate(MiB);
    assert.throws(() => allocator.deallocate(stack), REFUSED);
    other.deallocate(stack);
  }),

  'a pool reuses stacks by size'() {
    const inner = new CountingAllocator();
    const allocator = new PooledStackAllocator(inner);
    for (const stackSize of ['small', 'large', 'small', 'large']) inCoroutine(() => {}, { allocator, stackSize });
    const stack = allocator.allocate(128 * KiB);
    allocator.deallocate(stack);
    assert.equal(allocator.allocate(128 * KiB), stack);
    assert.deepEqual(inner.sizes, [128 * KiB, 8 * MiB]);
  },

  'a pool keeps no more than its capacity, and trim empties it'() {
    for (const capacity of [0, 1, 3]) {
      const inner = new CountingAllocator();
      const allocator = new PooledStackAllocator(inner, { capacity });
      const all = Array.from({ length: 5 }, () => started((self) => self.yield(), { allocator }));
      for (const coroutine of all) coroutine.resume();
      assert.equal(inner.outstanding.size, capacity);
      allocator.trim();
      assert.equal(inner.outstanding.size, 0);
    }
  },

  'a full pool makes room for a new size'() {
    const inner = new CountingAllocator();
    const allocator = new PooledStackAllocator(inner, { capacity: 1 });
    for (const stackSize of ['small', 'medium', 'medium']) inCoroutine(() => {}, { allocator, stackSize });
    assert.deepEqual([inner.sizes, inner.outstanding.size], [[128 * KiB, MiB], 1]);
  },

  "a pool's idle stack cannot be freed behind its back"() {
    const inner = new CountingAllocator();
    inCoroutine(() => {}, { allocator: new PooledStackAllocator(inner) });
    expectRefused(inner, ...inner.outstanding);
  },

  'pools nest, and a subclass sees every call'() {
    const calls = [];
    class Logged extends PooledStackAllocator {
      deallocate(stack) {
        calls.push(stack);
        super.deallocate(stack);
      }
    }
    const allocator = new Logged(allocators.pooled(), { capacity: 0 });
    for (const _ of [1, 2]) inCoroutine(() => {}, { allocator });
    assert.ok(calls.length === 2 && calls[0] === calls[1]);
  },

  'the default allocator reuses its stacks'() {
    inCoroutine(() => {});
    const coroutine = new Coroutine((self) => self.yield());
    const before = stats().stackBytesReserved;
    coroutine.resume();
    assert.equal(stats().stackBytesReserved, before);
  },
});
