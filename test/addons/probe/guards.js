const assert = require('node:assert/strict');
const { casesFor } = require('../../support/fixtures.js');
const { inChild, scenario } = require('../../support/scenario.js');

/** Runs on a stack that has another right below it, so that only a guard can stop the way down. */
function reachDown(stackful, kind) {
  const probe = require(process.env.TEST_ADDON);
  const size = 1 << 17;
  const allocator = {
    protected: new stackful.ProtectedStackAllocator(),
    segmented: new stackful.SegmentedStackAllocator({ maxSize: size }),
    pooled: new stackful.PooledStackAllocator(new stackful.ProtectedStackAllocator()),
  }[kind];
  // The second round gets stacks that were used before.
  for (const stack of Array.from({ length: 32 }, () => allocator.allocate(size)).slice(0, 30))
    allocator.deallocate(stack);
  const stacks = Array.from({ length: 32 }, () => allocator.allocate(size)).sort((a, b) => Number(a.sp - b.sp));
  const [nearest] = stacks
    .slice(1)
    .map((stack, index) => ({ stack, distance: Number(stack.sp - stacks[index].sp) }))
    .sort((a, b) => a.distance - b.distance);
  const body = () => {
    probe.reachDown(size + 64 * 1024);
    require('node:fs').writeSync(1, 'the headroom is there');
    probe.reachDown(nearest.distance);
  };
  stackful.callWithStack(body, { allocator: { allocate: () => nearest.stack, deallocate() {} } });
}

scenario(
  casesFor(
    { protected: 'protected', segmented: 'segmented', pooled: 'pooled' },
    (kind) => `native code that overruns a ${kind} stack dies by a signal before it reaches the next one`,
    (kind) => {
      for (const env of [{}, { STACKFUL_GUARD: 'mprotect' }]) {
        const { stdout, stderr, signal } = inChild(reachDown, { args: [kind], env });
        assert.equal(stdout, 'the headroom is there', stderr);
        assert.match(String(signal), /^SIG(SEGV|BUS)$/);
      }
    },
  ),
);
