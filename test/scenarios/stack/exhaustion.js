// Stacks are allocated until the system refuses. Node must have room to go on, and stacks must come again afterwards.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { casesFor } = require('../../support/fixtures.js');
const { scenario, skip } = require('../../support/scenario.js');

async function exhaust(stackful, kind) {
  const assert = require('node:assert/strict');
  const allocator = kind === 'default' ? undefined : new stackful[kind]({ maxSize: 8 << 20 });
  const body = (self, first) => first + self.yield();

  const fill = () => {
    const parked = [];
    for (;;) {
      const coroutine = new stackful.Coroutine(body, { allocator });
      try {
        coroutine.resume(parked.length);
      } catch (error) {
        assert.deepEqual([error.code, coroutine.state], ['ERR_STACKFUL_STACK_ALLOCATION', 'created']);
        return { parked, refused: coroutine };
      }
      parked.push(coroutine);
    }
  };

  const goOn = async () => {
    assert.throws(() => stackful.callWithStack(assert.fail), { code: 'ERR_STACKFUL_STACK_ALLOCATION' });
    const objects = Array.from({ length: 200_000 }, (_, index) => ({ index }));
    const buffer = Buffer.alloc(16 << 20, JSON.stringify(objects));
    globalThis.gc();
    const packed = await require('node:util').promisify(require('node:zlib').gzip)(buffer.subarray(0, 1 << 16));
    assert.ok(packed.length > 0 && (await require('node:fs/promises').readFile('/proc/self/status')).length > 0);
  };

  const counts = [];
  while (counts.length < 2) {
    const { parked, refused } = fill();
    await goOn();
    for (const [index, coroutine] of parked.entries()) assert.equal(coroutine.resume(1).value, index + 1);
    refused.resume(1);
    assert.equal(refused.resume(1).value, 2);
    counts.push(parked.length);
  }
  console.log(JSON.stringify(counts));
}

/** Returns how many coroutines fitted, the first time and the second. */
function runLimited({ kind, kibibytes = 'unlimited', env }) {
  if (process.platform !== 'linux' || !process.arch.includes('64') || process.env.STACKFUL_NODE_COMMAND) {
    skip('it needs 64-bit Linux, with no emulator');
  }
  const source = `(${exhaust})(require(${JSON.stringify(require.resolve('stackful'))}), '${kind}')`;
  const command = ['-c', `ulimit -v ${kibibytes} && exec "$@"`, 'sh', process.execPath, '--expose-gc', '-e', source];
  const { status, signal, stdout, stderr } = spawnSync('sh', command, {
    encoding: 'utf8',
    env: { ...process.env, ...env },
  });
  assert.deepEqual({ status, signal, stderr }, { status: 0, signal: null, stderr: '' });
  const [first, second] = JSON.parse(stdout);
  assert.ok(first > 50 && second > first / 2, stdout);
  return first;
}

scenario({
  ...casesFor(
    { default: 'default', standard: 'StandardStackAllocator', segmented: 'SegmentedStackAllocator' },
    (name) => `at the address-space limit the ${name} allocator refuses, Node goes on, and stacks come again`,
    (kind) => runLimited({ kind, kibibytes: 4 << 20 }),
  ),

  'at the limit of mappings, with guards from mprotect, the same holds'() {
    const limit = process.platform === 'linux' && Number(readFileSync('/proc/sys/vm/max_map_count', 'utf8'));
    if (limit > 300_000) skip('vm.max_map_count is too high to reach quickly');
    const count = runLimited({ kind: 'default', env: { STACKFUL_GUARD: 'mprotect' } });
    assert.ok(count > limit * 0.4 && count < limit / 2, `${count} stacks under a limit of ${limit}`);
  },
});
