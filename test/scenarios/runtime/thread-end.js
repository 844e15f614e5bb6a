// Node and V8 check, as they shut down, that no native frame still holds one of their objects.
const assert = require('node:assert/strict');
const { inChild, scenario } = require('../../support/scenario.js');

function parkInsideNativeCalls({ Coroutine }) {
  const { MessageChannel, Worker } = require('node:worker_threads');
  const pausing = (pause) => Object.defineProperty({}, 'a', { get: pause, enumerable: true });
  const importsFunction = '0061736d01000000010401600000020701016101620000080100';
  const calls = [
    (pause) => structuredClone([new Blob(['a']), pausing(pause)]),
    (pause) => new Worker('', { eval: true, workerData: pausing(pause) }),
    (pause) => new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(importsFunction, 'hex')), pausing(pause)),
    (pause) => JSON.stringify({ toJSON: () => [{ toString: pause }].join() }),
    (pause) => {
      const { port1 } = new MessageChannel();
      new MessageChannel().port1.postMessage([port1, pausing(pause)], [port1]);
    },
    (pause) => {
      const sqlite = process.getBuiltinModule?.('node:sqlite');
      if (!sqlite) return pause();
      const database = new sqlite.DatabaseSync(':memory:');
      database.aggregate('total', { start: 0, step: (_sum, _value) => pause() });
      database.prepare('select total(1)').get();
    },
  ];
  globalThis.parked = calls.map(
    (call) =>
      new Coroutine((self) => {
        try {
          call(() => self.yield());
        } finally {
          require('node:fs').writeSync(1, 'finally ran\n');
        }
      }),
  );
  for (const coroutine of globalThis.parked) coroutine.resume();
}

function run(_, source, where) {
  const { Worker } = require('node:worker_threads');
  if (where === 'main') return require('node:vm').runInThisContext(source);
  const worker = new Worker(source, { eval: true });
  worker.on('message', () => worker.terminate()).on('error', () => {});
  worker.on('exit', (code) => process.exit(code));
}

const park = `(${parkInsideNativeCalls})(require(${JSON.stringify(require.resolve('stackful'))}));`;
const waitForTermination = "require('node:worker_threads').parentPort.postMessage(0); setInterval(() => {}, 1000)";

const endsWith = (status, where, ending) => () => {
  const child = inChild(run, { load: false, args: [park + ending, where] });
  assert.deepEqual([child.status, child.signal, child.stdout], [status, null, ''], child.stderr);
};

scenario({
  'the process can run out of work': endsWith(0, 'main', ''),
  'the process can exit': endsWith(7, 'main', 'process.exit(7)'),
  'the process can die of an error': endsWith(1, 'main', 'throw new Error()'),
  'a worker can run out of work': endsWith(0, 'worker', ''),
  'a worker can exit': endsWith(7, 'worker', 'process.exit(7)'),
  'a worker can die of an error': endsWith(1, 'worker', 'throw new Error()'),
  'a worker can be terminated': endsWith(1, 'worker', waitForTermination),
});
