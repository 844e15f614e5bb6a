// What stacks really cost, page by page, as Linux tells it.
const assert = require('node:assert/strict');
const { closeSync, openSync, readSync } = require('node:fs');
const { endianness } = require('node:os');
const { Coroutine, PooledStackAllocator, SegmentedStackAllocator, callWithStack, stackTraits } = require('stackful');
const {
  CountingAllocator,
  KiB,
  MiB,
  allocators,
  casesFor,
  descend,
  inCoroutine,
  started,
} = require('../../support/fixtures.js');
const { scenario, skip } = require('../../support/scenario.js');

const { pageSize } = stackTraits;
const FRAMES = 5_000_000;

function needPageMap() {
  if (process.platform !== 'linux' || !process.arch.includes('64') || process.env.STACKFUL_NODE_COMMAND) {
    skip('it needs the page map of 64-bit Linux, with no emulator');
  }
}

const entries = Buffer.alloc(((1024 * MiB) / pageSize + 1) * 8);

/** It makes no garbage, because a collection under 5 million frames is slow. */
function residentBytes({ sp, size }) {
  const file = openSync('/proc/self/pagemap');
  const length = readSync(file, entries, 0, (size / pageSize + 1) * 8, Math.floor((Number(sp) - size) / pageSize) * 8);
  closeSync(file);
  // The top bit of an entry says that the page is present.
  let pages = 0;
  for (let at = endianness() === 'LE' ? 7 : 0; at < length; at += 8) pages += entries[at] >> 7;
  return pages * pageSize;
}

/** A coroutine that runs each function that it is resumed with, and a measure of its stack. */
function worker(inner, stackSize) {
  needPageMap();
  const allocator = new CountingAllocator(inner);
  const body = (self) => {
    for (let result; ; ) result = self.yield(result)();
  };
  const coroutine = started(body, { allocator, stackSize });
  const [stack] = allocator.outstanding;
  return { coroutine, run: (fn) => coroutine.resume(fn).value, resident: () => residentBytes(stack) };
}

// Compiling and the first calls of the library touch more of a stack than running does.
started((self) => self.yield()).resume();

scenario({
  ...casesFor(
    { protected: allocators.protected, segmented: () => new SegmentedStackAllocator() },
    (name) => `a ${name} stack starts at a few resident pages, and leaves none when it is released`,
    (create) => {
      const { coroutine, resident } = worker(create(), 'huge');
      assert.ok(resident() > 0 && resident() <= 4 * pageSize, `${resident()} bytes`);
      coroutine.unwind();
      assert.equal(resident(), 0);
    },
  ),

  'a segmented stack holds 5 million frames, and trim gives the memory back while it lives on'() {
    const allocator = new SegmentedStackAllocator();
    const { coroutine, run, resident } = worker(allocator);
    assert.ok(run(() => descend(FRAMES, resident)) > FRAMES * 16);
    allocator.trim();
    assert.ok(resident() <= 128 * KiB, `${resident()} bytes`);
    assert.ok(run(() => descend(100_000, resident)) > MiB);
    coroutine.unwind();
    assert.equal(resident(), 0);
  },

  'trim keeps the frames that are in use, on a suspended stack and on the running one'() {
    const allocator = new SegmentedStackAllocator({ segmentSize: 4 * KiB });
    const { coroutine, run, resident } = worker(allocator);
    const sum = (depth, bottom) => (depth === 0 ? bottom() : sum(depth - 1, bottom) + depth);
    const overshoot = () => descend(500_000, resident);
    const peak = run(() => sum(10_000, () => Coroutine.yield(overshoot())));
    allocator.trim();
    assert.ok(resident() < peak / 4);
    assert.equal(run(0), 50_005_000);
    const trimHere = () => {
      overshoot();
      allocator.trim();
      return Number(resident() < peak / 4);
    };
    assert.equal(
      run(() => sum(10_000, trimHere)),
      50_005_001,
    );
    coroutine.unwind();
  },

  'a segmented stack ends at maxSize, whatever size is asked for'() {
    const options = { allocator: new SegmentedStackAllocator({ maxSize: 32 * MiB }), stackSize: 'small' };
    assert.equal(
      inCoroutine(() => descend(100_000, () => 'fits'), options),
      'fits',
    );
    assert.throws(() => inCoroutine(() => descend(FRAMES, assert.fail), options), RangeError);
  },

  'a large stack gives its memory back before it waits in a pool'() {
    const { coroutine, run, resident } = worker(new PooledStackAllocator(allocators.protected()), 'huge');
    assert.ok(run(() => descend(200_000, resident)) > 3 * MiB);
    coroutine.unwind();
    assert.ok(resident() <= 128 * KiB, `${resident()} bytes`);
  },

  'callWithStack holds 5 million frames by default, and gives the memory back when it returns'() {
    needPageMap();
    const before = process.memoryUsage.rss();
    const peak = callWithStack(() => descend(FRAMES, process.memoryUsage.rss));
    assert.ok(peak - before > FRAMES * 16);
    assert.ok(process.memoryUsage.rss() - before < 16 * MiB);
  },
});
