// A packed task needs a stack to go on. While the system refuses one, the task must lose nothing, and hold up no other.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { casesFor } = require('../../support/fixtures.js');
const { scenario, skip } = require('../../support/scenario.js');

/** Runs in the child. `wakeBy` names the way in which the packed task's wait ends. */
async function refuseThenGoOn(stackful, wakeBy) {
  const assert = require('node:assert/strict');
  const { setTimeout: delay } = require('node:timers/promises');
  const { Channel, Coroutine, Scheduler, dumpTasks, spawn, stats, wait } = stackful;

  /** A strand with this builtin's frame on it cannot be packed, and so keeps its stack. */
  const pinned = (fn) => JSON.parse('0', fn);
  const holders = [];
  function takeEveryStack() {
    const take = () => {
      for (;;) {
        holders.push(new Coroutine((self) => pinned(self.yield)));
        holders.at(-1).resume();
      }
    };
    assert.throws(take, { code: 'ERR_STACKFUL_STACK_ALLOCATION' });
    holders.pop();
  }

  const [requests, replies, start] = [new Channel(), new Channel(), new Channel()];
  let fulfil;
  const promise = new Promise((resolve) => {
    fulfil = resolve;
  });
  const log = [];
  const down = (depth, pause) => (depth === 0 ? pause() : down(depth - 1, pause) + 1);
  const packed = spawn(() => {
    try {
      const sum = down(50, () => (wakeBy === 'promise' ? wait(promise) : requests.receive()));
      replies.send(sum);
      return sum;
    } finally {
      log.push('finally');
    }
  });
  // Sending makes the packed task next in line, and so the `receive` that follows tries to hand over to it.
  const partner = spawn(() =>
    pinned(() => {
      if (start.receive() === 'hand-over') requests.send(7);
      log.push('asked');
      return replies.receive();
    }),
  );
  await delay(1);
  takeEveryStack();
  assert.equal(stats().packed, 1);

  start.send(wakeBy);
  await delay(1);
  if (wakeBy === 'promise') fulfil(7);
  if (wakeBy === 'message') requests.send(7);
  if (wakeBy === 'cancellation') packed.cancel();

  // Several retries fail in this time.
  await delay(50);
  assert.deepEqual([packed.state, partner.state, stats().packed, log], ['pending', 'suspended', 1, ['asked']]);
  const { pending, suspended } = Scheduler.default.stats();
  assert.deepEqual({ pending, suspended }, { pending: 1, suspended: 1 });
  assert.deepEqual(
    dumpTasks().map(({ state }) => state),
    ['pending', 'suspended'],
  );
  assert.equal(await spawn(() => 'others run', { stackless: true }), 'others run');

  for (const holder of holders.splice(0)) holder.resume();
  if (wakeBy === 'cancellation') {
    await assert.rejects(packed, { name: 'AbortError' });
    replies.send(57);
  } else {
    assert.equal(await packed, 57);
  }
  assert.deepEqual([await partner, log, requests.size, stats().live], [57, ['asked', 'finally'], 0, 0]);
  assert.deepEqual(Scheduler.default.stats(), { staged: 0, pending: 0, active: 0, suspended: 0, terminated: 3 });
  console.log('whole');
}

function runLimited(wakeBy) {
  if (process.platform !== 'linux' || process.arch !== 'x64' || process.env.STACKFUL_NODE_COMMAND) {
    skip('it needs x64 Linux, with no emulator');
  }
  const source = `(${refuseThenGoOn})(require(${JSON.stringify(require.resolve('stackful'))}), '${wakeBy}')`;
  const command = ['-c', `ulimit -v ${4 << 20} && exec "$@"`, 'sh', process.execPath, '-e', source];
  const { status, signal, stdout, stderr } = spawnSync('sh', command, {
    encoding: 'utf8',
    env: { ...process.env, STACKFUL_RESIDENT_STACKS: '1' },
    timeout: 120_000,
  });
  assert.deepEqual({ status, signal, stdout, stderr }, { status: 0, signal: null, stdout: 'whole\n', stderr: '' });
}

scenario(
  casesFor(
    { promise: 'promise', message: 'message', 'hand-over': 'hand-over', cancellation: 'cancellation' },
    (name) => `a packed task that gets no stack after a ${name} stays pending, and later goes on whole`,
    runLimited,
  ),
);
