const assert = require('node:assert/strict');
const { relative } = require('node:path');
const { pathToFileURL } = require('node:url');
const { MessageChannel } = require('node:worker_threads');
const { once } = require('node:events');
const { spawn, StackfulError, wait } = require('stackful');
const { Dispatcher, SharedMutex } = require('stackful/dispatcher');
const { fixture, open, range, stopAtGate, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, inChild, scenario } = require('../../support/scenario.js');

scenario({
  'a job runs as a task, and its result can be awaited or waited for': using({ threads: 1 }, async (d) => {
    assert.equal(await d.post('add', [1, 2]), 3);
    assert.equal(await d.post('inTask'), true);
    assert.equal(await d.post('waitFor', ['x']), 'x');
    assert.equal(await d.post('later', [4]), 4);
    assert.equal(await d.post('viaThis', [4]), 8);
    assert.equal(await spawn(() => wait(d.post('nap', [1, 'rested']))), 'rested');
  }),

  'one thread interleaves thousands of jobs': using({ threads: 1 }, async (d) => {
    await Promise.all(range(3000).map(() => d.post('meet', [3000])));
    await Promise.all(range(1000).map(() => d.post('meet', [4000, new Set()])));
    assert.equal(d.stats().finished, 4000);
  }),

  'values arrive as structuredClone would copy them': using({ threads: 1 }, async (d) => {
    const twice = { a: 1 };
    const cyclic = {};
    cyclic.self = cyclic;
    const values = [
      ...[undefined, null, -0, NaN, Infinity, 1e21, 2n, '', '\ud800 ü 😀', 'é'.repeat(12_000), 'x'.repeat(100_000)],
      ...[{ a: undefined }, new Array(2), Object.assign([1], { extra: 2 }), JSON.parse('{"__proto__":1}'), cyclic],
      ...[new Date(5), /a/g, new Map([[1, new Set([2])]]), new Float64Array([1.5]), { deep: [{ er: [true] }] }],
    ];
    for (const value of values) assert.deepEqual(await d.post('args', [value]), [structuredClone(value)]);
    const [first, second] = await d.post('args', [twice, twice]);
    assert.equal(first, second);
  }),

  'arguments of every size get through a backlog intact': using({ threads: 2 }, async (d) => {
    const texts = range(3000).map((n) => `${n}é`.repeat((n * n) % (n % 50 === 0 ? 5000 : 200)));
    assert.deepEqual(await Promise.all(texts.map((text) => d.post('echo', [text]))), texts);
  }),

  'arguments are copied, or moved, when the job is posted': using({ threads: 1 }, async (d) => {
    const { gate } = await stopAtGate(d, 'block');
    const plain = { n: 1 };
    const map = new Map([[1, 1]]);
    const bytes = new Uint8Array([1, 2, 3]);
    const results = [
      d.post('echo', [plain]),
      d.post('echo', [map]),
      d.post('echo', [bytes], { transfer: [bytes.buffer] }),
    ];
    assert.equal(bytes.length, 0);
    plain.n = 2;
    map.clear();
    open(gate);
    assert.deepEqual(await Promise.all(results), [{ n: 1 }, new Map([[1, 1]]), new Uint8Array([1, 2, 3])]);

    const { port1, port2 } = new MessageChannel();
    await d.post('reply', [port2], { transfer: [port2] });
    assert.deepEqual(await once(port1, 'message'), ['from the job']);
  }),

  'an error keeps its class, message, stack, code, cause and properties': using({ threads: 1 }, async (d) => {
    const failure = (name, ...args) => d.post(name, args).then(assert.fail, (error) => error);
    const error = await failure('fail', 'boom');
    assert.ok(error instanceof TypeError && error.cause instanceof RangeError);
    assert.deepEqual(
      [error.message, error.code, error.detail, error.cause.code],
      ['boom', 'E_JOB', { n: 1 }, 'E_ROOT'],
    );
    assert.match(error.stack, /^TypeError: boom\n.*jobs\.cjs/);

    const cyclic = await failure('failOddly', 'cyclic');
    assert.equal(cyclic.cause, cyclic);
    assert.equal((await failure('failOddly', 'custom')).name, 'Custom');
    assert.equal((await failure('failOddly', 'aggregate')).errors[0].code, 'E_ONE');
    assert.equal(String(await failure('failOddly', 'dom')), 'TimeoutError: too slow');
    assert.equal(await failure('failOddly', 'text'), 'text');
    assert.equal(await failure('failOddly', 'nothing'), undefined);
    assert.ok((await failure('missing')) instanceof StackfulError);
  }),

  'an unknown job and a value that cannot be cloned reject, and the thread goes on': using(
    { threads: 1 },
    async (d) => {
      const before = await d.post('where');
      for (const name of ['missing', 'notAJob', 'toString', '__proto__']) {
        await assert.rejects(d.post(name), { ...code('UNKNOWN_JOB'), message: new RegExp(`"${name}".*add`) });
      }
      for (const value of [() => {}, Symbol('s'), { deep: [new WeakMap()] }, new Proxy({}, {})]) {
        await assert.rejects(d.post('echo', [value]), code('NOT_CLONEABLE'));
      }
      await assert.rejects(d.post('echo', [1], { transfer: [{}] }), code('NOT_CLONEABLE'));
      await assert.rejects(d.post('uncloneable'), { ...code('NOT_CLONEABLE'), message: /result of job "uncloneable"/ });
      // Somewhere in this range a value can be written by the worker and not read here.
      for (let depth = 1000; depth < 64_000; depth = Math.ceil(depth * 1.3)) {
        await d.post('nested', [depth]).catch((error) => assert.equal(error.code, 'ERR_STACKFUL_NOT_CLONEABLE'));
      }
      assert.equal(await d.post('where'), before);
    },
  ),

  'a module is CommonJS or an ES module, given by path or URL': async () => {
    const url = pathToFileURL(fixture('jobs.mjs'));
    for (const module of [url, url.href, relative('.', fixture('jobs.mjs'))]) {
      const d = new Dispatcher(module, { threads: 1 });
      assert.equal(await d.post('greet', ['you']), 'hello you true');
      assert.equal(await d.post('default'), 'default');
      assert.equal(await d.post('isMutex', [new SharedMutex()]), true);
      await d.close();
    }
  },

  'a wrong argument is named': using({ threads: 2, ioThreads: 0 }, async (d) => {
    const named = (name) => ({ ...code('INVALID_ARGUMENT'), message: new RegExp(`"${name}`) });
    assert.throws(() => new Dispatcher(), named('module'));
    const wrong = { threads: 0, ioThreads: -1, maxQueued: 1.5, resourceLimits: { stackSizeMb: '1' } };
    for (const [name, value] of Object.entries(wrong)) {
      assert.throws(() => new Dispatcher('jobs.js', { [name]: value }), named(name));
    }
    for (const [name, value] of Object.entries({ queue: 2, priority: 'urgent', signal: null, transfer: 1 })) {
      await assert.rejects(d.post('where', [], { [name]: value }), named(name));
    }
    await assert.rejects(d.post(1), named('name'));
    await assert.rejects(d.post('echo', 'text'), named('args'));
    await assert.rejects(d.post('echo', [], 1), named('options'));
    await assert.rejects(d.postIo('where'), named('ioThreads'));
    await assert.rejects(d.forEach('echo', 1), named('items'));
    await assert.rejects(d.mapReduce('words', 1, []), named('reduceName'));
    await assert.rejects(d.stream('range', [1], { highWaterMark: 0 }).next(), named('highWaterMark'));
    await assert.rejects(d.close({ force: 1 }), named('force'));
    assert.throws(() => d.chain('where').next(1), named('name'));
    assert.equal(d.stats().queued, 0);
  }),

  'require and import give the same classes, and the main entry point loads none of it': async () => {
    assert.equal((await import('stackful/dispatcher')).Dispatcher, Dispatcher);
    const { stdout } = inChild(() => {
      const files = Object.keys(require.cache);
      const mentions = (file) => /SharedMutex|piscina/.test(require('node:fs').readFileSync(file, 'latin1'));
      console.log(
        files.length > 0,
        files.filter((file) => file.endsWith('.js') && mentions(file)),
      );
    });
    assert.equal(stdout, 'true []\n');
  },
});
