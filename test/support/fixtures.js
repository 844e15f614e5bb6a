// What the scenarios of stacks, contexts and coroutines share.
const stackful = require('stackful');

const { Coroutine, PooledStackAllocator, ProtectedStackAllocator, SegmentedStackAllocator, StandardStackAllocator } =
  stackful;

const KiB = 1024;
const MiB = 1024 * KiB;

/** Makes a new allocator of each built-in kind. */
const allocators = {
  standard: () => new StandardStackAllocator(),
  protected: () => new ProtectedStackAllocator(),
  segmented: () => new SegmentedStackAllocator({ maxSize: 2 * MiB }),
  pooled: () => new PooledStackAllocator(new ProtectedStackAllocator()),
};

/** A user's allocator that records what it hands out. */
class CountingAllocator {
  sizes = [];
  outstanding = new Set();

  constructor(inner = new ProtectedStackAllocator()) {
    this.inner = inner;
  }

  allocate(size) {
    const stack = this.inner.allocate(size);
    this.sizes.push(size);
    this.outstanding.add(stack);
    return stack;
  }

  deallocate(stack) {
    this.inner.deallocate(stack);
    this.outstanding.delete(stack);
  }
}

/** A coroutine that has been resumed once. */
function started(body, options) {
  const coroutine = new Coroutine(body, options);
  coroutine.resume();
  return coroutine;
}

/** Calls `fn` in a new coroutine, which must not yield. */
const inCoroutine = (fn, options) => new Coroutine(fn, options).resume().value;

/** Calls `bottom` under `depth` frames. */
function descend(depth, bottom) {
  if (depth === 0) return bottom();
  const result = descend(depth - 1, bottom);
  return result;
}

/** What `fn` throws. It must throw. */
function thrownBy(fn) {
  try {
    fn();
  } catch (error) {
    return error;
  }
  throw new Error(`nothing was thrown by ${fn}`);
}

/** What `fn` returns, or the short code of the library's error that it throws. */
function outcomeOf(fn) {
  try {
    return fn();
  } catch (error) {
    if (error instanceof stackful.StackfulError) return error.code.replace('ERR_STACKFUL_', '');
    throw error;
  }
}

/** For `assert.throws`: a wrong argument's error, which must name it. */
const invalid = (name, argument) => ({ name, code: 'ERR_STACKFUL_INVALID_ARGUMENT', message: new RegExp(argument) });

/** One case for each row of `table`. */
const casesFor = (table, title, run) =>
  Object.fromEntries(Object.entries(table).map(([name, row]) => [title(name), () => run(row, name)]));

module.exports = {
  KiB,
  MiB,
  allocators,
  CountingAllocator,
  started,
  inCoroutine,
  descend,
  thrownBy,
  outcomeOf,
  invalid,
  casesFor,
};
