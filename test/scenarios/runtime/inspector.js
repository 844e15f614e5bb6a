const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Session } = require('node:inspector');
const os = require('node:os');
const path = require('node:path');
const { writeHeapSnapshot } = require('node:v8');
const { Coroutine } = require('stackful');
const { scenario } = require('../../support/scenario.js');

function connect() {
  const session = new Session();
  session.connect();
  const post = (method, parameters) => {
    let answer;
    session.post(method, parameters, (error, result) => {
      assert.ifError(error);
      answer = result;
    });
    return answer;
  };
  return { session, post };
}

function debugging(onPause, run) {
  const { session, post } = connect();
  session.on('Debugger.paused', ({ params }) => {
    const [{ callFrameId, functionName, location }] = params.callFrames;
    const evaluate = (expression) => post('Debugger.evaluateOnCallFrame', { callFrameId, expression }).result.value;
    onPause({ post, evaluate, functionName, line: location.lineNumber });
  });
  post('Debugger.enable');
  run();
  session.disconnect();
}

const stepper = new Function(`return function stepper(self) {
  let local = 'before';
  debugger;
  local = self.yield(local);
  local += '!';
  return local;
}`)();

function profiled(self) {
  for (;;) self.yield(Array.from({ length: 20 }, (_, n) => ({ n })));
}

scenario({
  'a breakpoint inside a coroutine shows its variables, and a step goes over a yield'() {
    const stops = [];
    debugging(
      ({ post, evaluate, functionName }) => {
        stops.push(`${functionName} ${evaluate('typeof local === "string" && local')}`);
        post(stops.length < 4 ? 'Debugger.stepOver' : 'Debugger.resume');
      },
      () => {
        const coroutine = new Coroutine(stepper);
        coroutine.resume();
        gc();
        assert.equal(coroutine.resume('after').value, 'after!');
      },
    );
    assert.deepEqual(stops, ['stepper before', 'stepper before', 'stepper after', 'stepper after!']);
  },

  'a switch from a paused debugger throws, and harms neither side'() {
    globalThis.other = new Coroutine(() => 'ran');
    const codes = [];
    debugging(
      ({ post, evaluate }) => {
        for (const call of ['self.yield()', 'other.resume()'])
          codes.push(evaluate(`try { ${call} } catch (e) { e.code }`));
        post('Debugger.resume');
      },
      () => assert.deepEqual([...new Coroutine(stepper)], ['before']),
    );
    assert.deepEqual(codes, ['ERR_STACKFUL_CANNOT_SWITCH', 'ERR_STACKFUL_CANNOT_SWITCH']);
    assert.equal(globalThis.other.resume().value, 'ran');
  },

  'the CPU and heap profilers see into coroutines'() {
    const { session, post } = connect();
    post('Profiler.enable');
    post('Profiler.setSamplingInterval', { interval: 50 });
    post('Profiler.start');
    post('HeapProfiler.startSampling', { samplingInterval: 256 });
    const coroutines = Array.from({ length: 10 }, () => new Coroutine(profiled));
    const kept = [];
    for (let n = 0; n < 60_000; n++) {
      kept[n % 500] = coroutines[n % 10].resume();
      new Coroutine(Math.random).resume();
    }
    assert.match(JSON.stringify(post('HeapProfiler.stopSampling').profile), /"profiled"/);
    assert.match(JSON.stringify(post('Profiler.stop').profile.nodes), /"profiled"/);
    session.disconnect();
  },

  'a heap snapshot, taken from a coroutine, holds what only a parked one does'() {
    const name = `OnlyOnAParkedStack${process.pid}`;
    const parked = new Coroutine((self) => {
      const text = Buffer.from(name).toString('hex');
      self.yield();
      return text;
    });
    parked.resume();
    const file = path.join(os.tmpdir(), `${name}.heapsnapshot`);
    new Coroutine(() => writeHeapSnapshot(file)).resume();
    const snapshot = fs.readFileSync(file, 'utf8');
    fs.rmSync(file);
    assert.ok(snapshot.includes(parked.resume().value));
  },
});
