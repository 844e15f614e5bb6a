const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const { Channel, Mutex, StandardStackAllocator, park, scope, sleep, spawn, wait, yieldNow } = require('stackful');
const { scenario, delay } = require('../../support/scenario.js');
const { settle } = require('../../support/tasks.js');

const storage = new AsyncLocalStorage();
const store = () => storage.getStore();

scenario({
  async 'a store follows its task across every kind of wait'() {
    const [mutex, channel] = [new Mutex(), new Channel()];
    const waits = (id) => [
      yieldNow,
      () => sleep(1),
      () => wait(delay(1)),
      () => park({ timeout: 0 }),
      () => mutex.withLock(yieldNow),
      () => [1, 2, 3].map(() => (id % 2 ? channel.send(id) : channel.receive())),
      () => assert.equal(spawn(store).join(), store()),
      () => assert.equal(wait(delay(1).then(store)), store()),
    ];
    const check = (id, expected) => {
      for (const block of waits(id)) {
        block();
        assert.equal(store(), expected);
      }
    };
    const body = (id) => {
      check(id, id);
      storage.run(`inner ${id}`, check, id, `inner ${id}`);
      storage.enterWith(`entered ${id}`);
      check(id, `entered ${id}`);
    };
    await Promise.all([0, 1, 2, 3].map((id) => storage.run(id, spawn, () => body(id))));
    assert.equal(store(), undefined);
  },

  async 'a stackless task and a callback get the store of their spawner, and pass none on'() {
    const seen = [];
    const note = () => {
      seen.push(store());
      storage.enterWith('changed');
    };
    storage.run('first', spawn, note, { stackless: true, callback: note });
    spawn(note, { stackless: true, callback: note });
    spawn(note);
    await settle();
    assert.deepEqual(seen, ['first', undefined, undefined, 'first', undefined]);
  },

  async "code that the scheduler calls sees no task's store"() {
    const seen = [];
    const inner = new StandardStackAllocator();
    const allocator = {
      allocate: (size) => [seen.push(store()), inner.allocate(size)][1],
      deallocate: (stack) => [seen.push(store()), inner.deallocate(stack)],
    };
    const body = (children) => {
      children.spawn(park, { allocator }).signal.addEventListener('abort', () => seen.push(store()));
      children.spawn(() => wait(delay(1).then(assert.fail)));
    };
    await assert.rejects(storage.run('secret', spawn, () => scope(body)).then());
    assert.deepEqual(seen, [undefined, undefined, undefined]);
  },
});
