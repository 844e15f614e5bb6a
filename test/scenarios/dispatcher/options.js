const assert = require('node:assert/strict');
const { inspect } = require('node:util');
const { SHARE_ENV } = require('node:worker_threads');
const { scope, spawn } = require('stackful');
const { Dispatcher, SharedConditionVariable, SharedMutex } = require('stackful/dispatcher');
const { fixture, open, shared, stopAtGate, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, delay, inChild, scenario } = require('../../support/scenario.js');

const withJobs = (options, body) => using({ threads: 1, ...options }, body, 'more-jobs.cjs');
const shown = (value) => inspect(value).replace(/\s+/g, ' ');

scenario({
  'every thread gets workerData, env and execArgv as they were at the start': async () => {
    const workerData = { n: 1, mutex: new SharedMutex() };
    const options = { workerData, env: { STACKFUL_TEST_VALUE: 'given' }, execArgv: ['--no-deprecation'], ioThreads: 1 };
    await withJobs(options, async (d) => {
      workerData.n = options.env.STACKFUL_TEST_VALUE = options.execArgv[0] = 'changed';
      workerData.mutex.lock();
      await assert.rejects(d.post('exit', [1]), code('WORKER_EXIT'));
      for (const { workerData: copy, env, execArgv } of [await d.post('setup'), await d.postIo('setup')]) {
        assert.deepEqual([copy.n, copy.mutex.locked, env, execArgv], [1, true, 'given', ['--no-deprecation']]);
      }
    })();
    await withJobs({ env: SHARE_ENV, workerData: 'text' }, async (d) => {
      process.env.STACKFUL_TEST_VALUE = 'shared';
      const { workerData, env } = await d.post('setup');
      assert.deepEqual([workerData, env], ['text', 'shared']);
    })();
  },

  'a preloaded module that exits fails the jobs': withJobs({ execArgv: ['--require', fixture('exits.cjs')] }, (d) =>
    assert.rejects(d.post('where'), { ...code('WORKER_EXIT'), message: /code 7 while loading/ }),
  ),

  'workers that are terminated as they start cost no job': async () => {
    let kills = 0;
    const kill = (worker) => kills++ < 6 && worker.terminate();
    process.on('worker', kill);
    await withJobs({}, async (d) => assert.equal(await d.post('add', [1, 2]), 3))();
    process.off('worker', kill);
    assert.equal(kills, 7);
  },

  'a wrong thread option is named': () => {
    const make = (options) => () => new Dispatcher(fixture('jobs.cjs'), { threads: 2, ...options });
    assert.throws(make({ workerData: () => {} }), { ...code('NOT_CLONEABLE'), message: /"workerData"/ });
    for (const options of [{ env: 1 }, { env: { A: 1 } }, { execArgv: '--a' }, { execArgv: ['--no-such-flag'] }]) {
      assert.throws(make(options), { ...code('INVALID_ARGUMENT'), message: new RegExp(`"${Object.keys(options)}`) });
    }
    assert.throws(make({ execArgv: ['--no-warnings', 1] }), { message: '"execArgv[1]" must be a string; got 1' });
    assert.throws(make({ env: ['A=1'] }), { ...code('INVALID_ARGUMENT'), message: /"env" must be/ });
  },

  'without the file that its threads run, the dispatcher says to mark the package external': () => {
    const child = (_, entry) => {
      require('node:fs').existsSync = (path) => !path.endsWith('dispatcher-worker.js');
      new (require(entry).Dispatcher)('jobs.js');
    };
    const { stderr } = inChild(child, { args: [require.resolve('stackful/dispatcher')] });
    assert.match(stderr, /mark "stackful" as external.*ERR_STACKFUL_UNSUPPORTED_RUNTIME/s);
  },

  'inspecting tells the state': withJobs({}, async (d) => {
    const { gate } = await stopAtGate(d, 'block');
    const [sequencer, chain, stream] = [d.sequencer(), d.chain('where').next('echo'), d.stream('range', [2])];
    sequencer.post(['a', 'b'], 'where');
    assert.match(shown(d), /^Dispatcher .*more-jobs.cjs', state: 'open', threads: 1, .*queued: 2, running: 1/);
    assert.equal(shown(sequencer), 'Sequencer { jobs: 1, keys: 2 }');
    assert.equal(shown(chain), "Chain { state: 'not started', steps: [ 'where', 'echo' ] }");
    open(gate);
    await Promise.all([chain.run(), d.close()]);
    assert.match(shown([d, chain]), /state: 'closed'.*state: 'ended'/);
    assert.equal(shown(stream), "JobStream { job: 'range', state: 'ended', buffered: 2 }");

    const [mutex, condition] = [new SharedMutex(), new SharedConditionVariable()];
    assert.equal(shown(mutex), 'SharedMutex { locked: false, abandoned: false, waitingHere: 0 }');
    const waiter = spawn(() => mutex.withLock(() => condition.wait(mutex)));
    await delay(1);
    assert.equal(shown(condition), 'SharedConditionVariable { waitingHere: 1 }');
    await spawn(() => {
      mutex.lock();
      assert.match(shown(mutex), /locked: true, thread: 0, holder: 'task \d+',/);
      condition.notifyOne();
    });
    await waiter;
  }),

  'a mutex is freed when its holder dies in a nested dispatcher': withJobs({}, async (d) => {
    for (const depth of [1, 2]) {
      const [mutex, gate] = [new SharedMutex(), shared()];
      const holder = d.post('lockBelow', [depth, mutex, gate]);
      await until(() => gate[0] === 1);
      assert.equal(mutex.locked, true);
      const waiter = spawn(() => mutex.withLock(() => mutex.abandoned));
      await Promise.allSettled([holder, d.post('exit', [1])]);
      assert.equal(await waiter, true);
    }
  }),

  'with stackful/implicit, an async function holds a mutex across a wait and an await': () => {
    const child = async ({ sleep }, entry) => {
      const { SharedConditionVariable, SharedMutex } = require(entry);
      const mutex = new SharedMutex();
      await null;
      mutex.withLock(() => sleep(1));
      mutex.lock();
      sleep(1);
      await null;
      const seen = [mutex.locked];
      const condition = new SharedConditionVariable();
      setTimeout(() => condition.notifyAll(), 1);
      condition.wait(mutex);
      await null;
      mutex.unlock();
      console.log([...seen, mutex.locked, mutex.abandoned].join());
    };
    const flags = ['-r', require.resolve('stackful/implicit')];
    const { stdout, stderr } = inChild(child, { flags, args: [require.resolve('stackful/dispatcher')] });
    assert.deepEqual([stdout, stderr], ['true,false,false\n', '']);
  },

  'a mutex is freed when the item or the task that took it ends, also inside a scope': withJobs({}, async (d) => {
    const mutex = new SharedMutex();
    assert.equal((await d.forEach('keepLock', new Array(20).fill(mutex))).length, 20);
    await spawn(() => scope(() => mutex.lock()));
    assert.equal(mutex.locked, false);
  }),
});
