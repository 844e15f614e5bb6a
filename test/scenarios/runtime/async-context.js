const assert = require('node:assert/strict');
const {
  AsyncLocalStorage,
  AsyncResource,
  createHook,
  executionAsyncId,
  executionAsyncResource,
} = require('node:async_hooks');
const fs = require('node:fs');
const { Context, Coroutine, callWithStack, runOnMainStack } = require('stackful');
const { delay, inChild, major, scenario, skip } = require('../../support/scenario.js');

const storage = new AsyncLocalStorage();
const within = (store, fn) => storage.run(store, fn);
const inTimer = (fn) =>
  new Promise((resolve) => {
    const timer = setTimeout(() => resolve(fn(timer)));
  });

function keepsItsOwnStore({ Coroutine }) {
  const assert = require('node:assert/strict');
  const storage = new (require('node:async_hooks').AsyncLocalStorage)();
  const coroutine = new Coroutine((self) => {
    storage.run('inner', () => self.yield(self.yield(storage.getStore()) ?? storage.getStore()));
    return storage.getStore();
  });
  assert.equal(coroutine.resume().value, 'inner');
  assert.equal(storage.getStore(), undefined);
  storage.run('outer', () => {
    assert.equal(coroutine.resume().value, 'inner');
    assert.equal(storage.getStore(), 'outer');
    assert.equal(coroutine.resume().value, undefined);
    assert.equal(storage.getStore(), 'outer');
  });
}

scenario({
  'the first store of the process can be set inside a coroutine': () => keepsItsOwnStore({ Coroutine }),

  'each side keeps its store with the other implementation of AsyncLocalStorage'() {
    if (major < 22) skip('this Node has only one');
    const flags = [major === 22 ? '--experimental-async-context-frame' : '--no-async-context-frame'];
    const { status, signal, stderr } = inChild(keepsItsOwnStore, { flags });
    assert.deepEqual({ status, signal }, { status: 0, signal: null }, stderr);
  },

  async 'a coroutine has the store of its creation, and passes it to what it starts'() {
    const coroutine = within(
      'created',
      () => new Coroutine((self) => self.yield(delay(1).then(() => storage.getStore()))),
    );
    assert.equal(await within('resumed', () => coroutine.resume().value), 'created');
  },

  'enterWith stays inside the coroutine, and does not reach the next body on its stack'() {
    within('outer', () => {
      new Coroutine(() => storage.enterWith('inner')).resume();
      assert.equal(storage.getStore(), 'outer');
    });
    assert.equal(new Coroutine(() => storage.getStore()).resume().value, undefined);
  },

  'nested coroutines, contexts and borrowed stacks each see the right store'() {
    const seen = [];
    const note = () => seen.push(storage.getStore());
    const context = within('context', () => new Context(({ from }) => note(from.jump(note()))));
    const inner = within('inner', () => new Coroutine((self) => note(self.yield(note()))));
    const outer = new Coroutine(() =>
      within('outer', () => {
        for (const step of [inner, inner]) note(step.resume());
        for (const step of [context, context]) note(step.jump());
        callWithStack(note);
        runOnMainStack(note);
      }),
    );
    within('main', () => note(outer.resume()));
    assert.equal(seen.join(' '), 'inner outer inner outer context outer context outer outer outer main');
  },

  'a young store survives scavenges while coroutines are parked'() {
    const parked = Array.from({ length: 5 }, () => new Coroutine((self) => self.yield()));
    for (const coroutine of parked) coroutine.resume();
    for (let n = 0; n < 50; n++) {
      const store = { n };
      within(store, () => {
        const snapshot = AsyncResource.bind(() => storage.getStore());
        gc({ type: 'minor' });
        assert.equal(storage.getStore(), store);
        assert.equal(snapshot(), store);
      });
    }
  },

  async 'a yield inside runInAsyncScope can be resumed from a later timer, with hooks on'() {
    const hook = createHook({ init() {}, before() {}, after() {}, destroy() {} }).enable();
    const resources = Array.from({ length: 40 }, () => new AsyncResource('test'));
    // The same resource twice in a row, and more scopes than Node's stack first has room for.
    resources.splice(1, 0, resources[0]);
    const enter = (index) =>
      resources[index]?.runInAsyncScope(() => {
        for (const step of [Coroutine.yield, () => enter(index + 1), Coroutine.yield]) {
          step();
          assert.equal(executionAsyncResource(), resources[index]);
          assert.equal(executionAsyncId(), resources[index].asyncId());
        }
      });
    const coroutines = [new Coroutine(() => enter(0)), new Coroutine(() => enter(20))];
    while (coroutines[0].state !== 'done') {
      await inTimer((timer) => {
        const id = executionAsyncId();
        for (const coroutine of coroutines) {
          if (coroutine.state !== 'done') coroutine.resume();
          assert.equal(executionAsyncResource(), timer);
          assert.equal(executionAsyncId(), id);
        }
      });
    }
    hook.disable();
  },

  async 'a native callback keeps its resource across a switch'() {
    const resource = new AsyncResource('test');
    const coroutine = new Coroutine((self) => resource.runInAsyncScope(() => self.yield() ?? executionAsyncResource()));
    for (const expected of [undefined, resource]) {
      await new Promise((resolve) => {
        fs.stat(__filename, () => {
          const before = executionAsyncResource();
          assert.equal(coroutine.resume().value, expected);
          assert.equal(executionAsyncResource(), before);
          resolve();
        });
      });
    }
  },

  async 'ticks and microtasks go on while a coroutine is parked inside a native callback of Node'() {
    const server = require('node:http').createServer((request) => Coroutine.yield(request.url));
    const socket = new (require('node:stream').PassThrough)();
    server.emit('connection', socket);
    const coroutine = new Coroutine(() => socket.emit('data', Buffer.from('GET /parked HTTP/1.1\r\nHost: a\r\n\r\n')));
    assert.equal(coroutine.resume().value, '/parked');
    await fs.promises.stat(__filename);
    await new Promise(process.nextTick);
    assert.equal(await inTimer(() => coroutine.resume().done), true);
    socket.destroy();
  },

  'the scopes of a stack that was taken away do not stay open'() {
    const id = executionAsyncId();
    const coroutine = new Coroutine((self) =>
      new AsyncResource('test').runInAsyncScope(() => {
        for (;;) {
          try {
            self.yield();
          } catch {}
        }
      }),
    );
    coroutine.resume();
    assert.throws(() => coroutine.unwind(), { code: 'ERR_STACKFUL_UNWIND_SWALLOWED' });
    assert.equal(executionAsyncId(), id);
    assert.equal(new Coroutine(executionAsyncId).resume().value, id);
  },
});
