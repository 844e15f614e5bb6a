// Native code runs below V8's limit, in the headroom.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { writeSync } = require('node:fs');
const {
  Coroutine,
  PooledStackAllocator,
  ProtectedStackAllocator,
  SegmentedStackAllocator,
  StandardStackAllocator,
} = require('stackful');
const { scenario } = require('../../support/scenario.js');

const calls = {
  'a pipe write': () => process.stdout.write('') | process.stderr.write('\n') | writeSync(2, '\n'),
  spawnSync: () => spawnSync('stackful-no-such-command').pid,
  Intl: () =>
    new Intl.DateTimeFormat('ja-JP-u-ca-japanese', { dateStyle: 'full' }).format(0) + 'a'.localeCompare('b', 'de'),
  'a full collection': () => gc(),
  'a scavenge': () => gc({ type: 'minor' }),
  'hashing and compressing': () =>
    require('node:zlib').deflateSync(require('node:crypto').createHash('sha512').digest()),
};

const allocators = {
  standard: new StandardStackAllocator(),
  protected: new ProtectedStackAllocator(),
  segmented: new SegmentedStackAllocator({ maxSize: 128 * 1024 }),
  pooled: new PooledStackAllocator(new ProtectedStackAllocator()),
};

/** Makes the call at the deepest point where it does not overflow. */
function atTheLimit(call) {
  try {
    return atTheLimit(call);
  } catch (error) {
    if (!(error instanceof RangeError) && !/Stack overflow|too large/.test(error.message)) throw error;
    return call();
  }
}

function neighbour(options) {
  const hold = (depth) => {
    const mine = [depth];
    return (depth ? hold(depth - 1) : Coroutine.yield()) + mine[0];
  };
  const coroutine = new Coroutine(() => hold(100), options);
  coroutine.resume();
  return coroutine;
}

const cases = {};
for (const [kind, allocator] of Object.entries(allocators)) {
  cases[`native calls at the limit of a ${kind} stack work, and leave its neighbours alone`] = () => {
    const options = { allocator, stackSize: 'small' };
    for (const [name, call] of Object.entries(calls)) {
      // Loading a module or opening a stream is not something to leave half done.
      call();
      const caller = new Coroutine((self) => atTheLimit(call, self.yield()), options);
      const above = neighbour(options);
      caller.resume();
      const below = neighbour(options);
      assert.equal(caller.resume().done, true, name);
      assert.deepEqual([above.resume(0).value, below.resume(0).value], [5050, 5050], name);
    }
  };
}
scenario(cases);
