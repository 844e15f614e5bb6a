const assert = require('node:assert/strict');
const { open, range, shared, stopAtGate, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, delay, inChild, scenario } = require('../../support/scenario.js');

const withJobs = (body, threads = 1) => using({ threads }, body, 'more-jobs.cjs');
const aborted = { name: 'AbortError' };

scenario({
  'few queued jobs start after their signal has fired, however long other listeners take': withJobs(async (d) => {
    const { gate } = await stopAtGate(d, 'block');
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => {
      open(gate);
      Atomics.wait(shared(), 0, 0, 100);
    });
    const jobs = range(3000).map((n) => d.post('note', [n], { signal: controller.signal }));
    controller.abort();
    await Promise.allSettled(jobs);
    assert.ok((await d.post('notes')).length <= 32);
  }),

  'a port that was moved for an aborted job is closed, wherever it had got to': withJobs(async (d) => {
    const abortWithPort = async (name, args, whenReady) => {
      const [{ port1, port2 }, controller] = [new MessageChannel(), new AbortController()];
      let isClosed = false;
      port1.on('message', () => {}).on('close', () => (isClosed = true));
      const result = d.post(name, [...args, port2], { transfer: [port2], signal: controller.signal });
      const rejected = assert.rejects(result, aborted);
      const gate = await whenReady();
      controller.abort();
      open(gate);
      await rejected;
      await until(() => isClosed);
    };
    const queued = await stopAtGate(d, 'block');
    await abortWithPort('holdPort', [], () => queued.gate);

    const [first, second] = [shared(), shared()];
    d.post('lingerThenBlock', [first, second]);
    await until(() => first[0] === 1);
    await abortWithPort('holdPort', [], () => {
      // The thread asks for the arguments, and is nearly always stuck before this thread can answer.
      Atomics.wait(shared(), 0, 0, 30);
      open(first);
      while (Atomics.load(second, 0) === 0);
      return delay(10, second);
    });

    const running = shared();
    await abortWithPort('blockThenMove', [running], () => until(() => running[0] === 1).then(() => running));
  }),

  'a job whose arguments were moved to a stuck thread does not start after an abort': withJobs(async (d) => {
    const [first, second, marks] = [shared(), shared(), shared()];
    const stuck = d.post('lingerThenBlock', [first, second]);
    await until(() => first[0] === 1);
    const controller = new AbortController();
    const bytes = new ArrayBuffer(8);
    const result = d.post('mark', [marks, 0, bytes], { transfer: [bytes], signal: controller.signal });
    const outcome = result.catch((error) => error.name);
    Atomics.wait(shared(), 0, 0, 30);
    open(first);
    while (Atomics.load(second, 0) === 0);
    await d.postIo('where');
    controller.abort();
    const before = marks[0];
    open(second);
    await Promise.all([stuck, d.drain()]);
    // The thread may, rarely, have been quick enough to run it before it got stuck.
    assert.deepEqual([marks[0], await outcome], [before, before === 0 ? 'AbortError' : undefined]);
  }),

  'async code that is aborted keeps its key, and counts as running, until it has stopped': withJobs(async (d) => {
    const sequencer = d.sequencer();
    const starts = [
      (gate, options) => sequencer.post('key', 'lingerAsync', [gate], options),
      (gate, options) => d.chain('lingerAsync', [gate], options).onError('echo').run(),
      (gate, options) => d.forEach('lingerAsync', [gate], options),
      async (gate, options) => {
        for await (const _ of d.stream('yieldThenLinger', [gate], options));
      },
    ];
    for (const start of starts) {
      const [gate, controller] = [shared(), new AbortController()];
      const result = start(gate, { signal: controller.signal });
      await until(() => gate[0] === 1);
      const next = start === starts[0] ? sequencer.post('key', 'echo', [gate]).then(() => gate[2]) : 1;
      controller.abort();
      await assert.rejects(result, aborted);
      await d.post('nap', [5]);
      assert.equal(d.stats().running, 1);
      open(gate);
      assert.equal(await next, 1);
      await d.drain();
      assert.equal(gate[2], 1);
    }
  }),

  "a chain's next step waits for async code that has timed out": withJobs(async (d) => {
    const gate = shared();
    const result = d.chain('lingerAsync', [gate], { timeout: 50 }).finally('where').run();
    const check = assert.rejects(result, code('TIMEOUT'));
    await d.post('nap', [300]);
    assert.deepEqual([d.stats().running, d.stats().finished], [1, 1]);
    open(gate);
    await check;
  }),

  "async code can hear of an abort through its task's signal": withJobs(async (d) => {
    const controller = new AbortController();
    const { result } = await stopAtGate(d, 'obeySignal', { signal: controller.signal });
    controller.abort('enough');
    await assert.rejects(result, { ...aborted, cause: 'enough' });
    await d.drain();
  }),

  'aborted async code that never ends holds up neither a failed batch, close nor the exit': withJobs(async (d) => {
    await assert.rejects(d.forEach('failOrLinger', [shared(), 'fail', ...range(6).map(() => shared())]), {
      code: 'E_JOB',
      detail: { n: 1 },
    });
    await d.close();
    const child = (_, entry, jobs) => {
      const gate = new Int32Array(new SharedArrayBuffer(12));
      const dispatcher = new (require(entry).Dispatcher)(jobs, { threads: 1 });
      dispatcher.post('lingerAsync', [gate], { timeout: 1 }).catch((error) => console.log(error.code));
    };
    const args = ['stackful/dispatcher', '../../fixtures/dispatcher/more-jobs.cjs'].map((id) => require.resolve(id));
    const { status, stdout } = inChild(child, { args });
    assert.deepEqual([status, stdout], [0, 'ERR_STACKFUL_TIMEOUT\n']);
  }),

  'a timeout counts from the start, and unwinds a job that parks on the same thread': withJobs(async (d) => {
    const { gate, result } = await stopAtGate(d, 'block');
    const queued = d.post('where', [], { timeout: 0 });
    const patient = d.post('where', [], { timeout: 60_000 });
    const check = queued.catch((error) => assert.ok(gate[1] === 1 && error.code === 'ERR_STACKFUL_TIMEOUT'));
    await d.postIo('nap', [10]);
    open(gate);
    await check;
    const guard = shared();
    await assert.rejects(d.post('guarded', [guard], { timeout: 5 }), {
      ...code('TIMEOUT'),
      message: /"guarded".*5 ms/,
    });
    await assert.rejects(d.forEach('nap', [0, 60_000], { timeout: 20 }), code('TIMEOUT'));
    await d.drain();
    assert.deepEqual([guard[2], await patient, await d.post('where')], [1, await result, await result]);
    for (const timeout of [-1, NaN, '1', 2 ** 31]) {
      await assert.rejects(d.post('where', [], { timeout }), { ...code('INVALID_ARGUMENT'), message: /"timeout"/ });
    }
  }),

  'a timeout replaces a thread that does not answer, or that stops answering': withJobs(async (d) => {
    const sequencer = d.sequencer();
    const hang = async (name, queue) => {
      const before = await d.post('where', [], { queue });
      const bystander = await stopAtGate(d, 'linger', { queue });
      const gate = shared();
      const result = sequencer.post(queue, name, [gate], { queue, timeout: 5 });
      const next = sequencer.post(queue, 'where', [], { queue });
      await assert.rejects(result, code('TIMEOUT'));
      if (name === 'spinLater') open(gate);
      const error = await bystander.result.catch((error) => error);
      assert.deepEqual([error.code, error.cause.code], ['ERR_STACKFUL_WORKER_EXIT', 'ERR_STACKFUL_TIMEOUT']);
      assert.notEqual(await next, before);
    };
    await Promise.all([hang('block', 0), hang('spinLater', 1)]);
  }, 2),
});
