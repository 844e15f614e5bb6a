// Tasks against async functions, promises and synckit.
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Channel, spawn, wait, yieldNow } from 'stackful';
import { createSyncFn } from 'synckit';
import { compareHandlers, printLoad } from './support/http-load.mjs';
import { figure, goal, nanoseconds } from './support/ratios.mjs';

const TIMES = 1000;
const READS = 20;

const waitAt = (depth, value) => (depth === 1 ? wait(Promise.resolve(value)) : waitAt(depth - 1, value)) + 1;
const awaitAt = async (depth, value) => (await (depth === 1 ? Promise.resolve(value) : awaitAt(depth - 1, value))) + 1;

const waiting = (depth) => async () => {
  await spawn(() => {
    for (let n = 0; n < TIMES; n++) if (waitAt(depth, n) !== n + depth) assert.fail();
  });
};
const awaiting = (depth) => async () => {
  for (let n = 0; n < TIMES; n++) if ((await awaitAt(depth, n)) !== n + depth) assert.fail();
};

/** A channel without a buffer, as Channel is by default: both sides await. */
class PromiseChannel {
  #senders = [];
  #receivers = [];

  send(value) {
    if (this.#receivers.length === 0) return new Promise((resolve) => this.#senders.push({ value, resolve }));
    this.#receivers.shift()(value);
  }

  receive() {
    if (this.#senders.length === 0) return new Promise((resolve) => this.#receivers.push(resolve));
    const { value, resolve } = this.#senders.shift();
    resolve();
    return value;
  }
}

async function overChannels() {
  const [ping, pong] = [new Channel(), new Channel()];
  spawn(() => {
    for (let n = 0; n < TIMES; n++) pong.send(ping.receive() + 1);
  });
  await spawn(() => {
    for (let n = 0; n < TIMES; n++) {
      ping.send(n);
      if (pong.receive() !== n + 1) assert.fail();
    }
  });
}

async function overPromises() {
  const [ping, pong] = [new PromiseChannel(), new PromiseChannel()];
  (async () => {
    for (let n = 0; n < TIMES; n++) await pong.send((await ping.receive()) + 1);
  })();
  for (let n = 0; n < TIMES; n++) {
    await ping.send(n);
    if ((await pong.receive()) !== n + 1) assert.fail();
  }
}

/** The least that promises can do: with no bound on the queue, a sender never awaits. */
async function overBarePromises() {
  const [ping, pong] = [new PromiseChannel(), new PromiseChannel()];
  (async () => {
    for (let n = 0; n < TIMES; n++) pong.send((await ping.receive()) + 1);
  })();
  for (let n = 0; n < TIMES; n++) {
    ping.send(n);
    if ((await pong.receive()) !== n + 1) assert.fail();
  }
}

// mitata collects before each measurement, and V8 drops the optimised code of a class that has no instance left.
// A service always has some, so both sides keep one.
const idle = { channel: new Channel(), promises: new PromiseChannel() };
idle.promises.send(0);
spawn(() => [waitAt(1, 0), spawn(() => idle.channel.receive()).join()]);

const ns = await nanoseconds({
  wait1: waiting(1),
  await1: awaiting(1),
  wait8: waiting(8),
  await8: awaiting(8),
  overChannels,
  overPromises,
  overBarePromises,
  async spawning() {
    await spawn(() => {
      for (let n = 0; n < TIMES; n++) spawn(() => n).join();
    });
  },
  async yielding() {
    await spawn(() => {
      for (let n = 0; n < TIMES; n++) yieldNow();
    });
  },
});

idle.channel.send(idle.promises.receive());

const file = fileURLToPath(import.meta.url);
const text = await readFile(file, 'utf8');
const readWithSynckit = createSyncFn(fileURLToPath(new URL('support/synckit-worker.js', import.meta.url)));
function readOften(read) {
  for (let n = 0; n < READS; n++) assert.equal(read(file), text);
}
const reads = await nanoseconds({
  async ours() {
    await spawn(() => readOften((path) => wait(readFile(path, 'utf8'))));
  },
  synckit: () => readOften(readWithSynckit),
});

const handlers = new URL('support/task-handlers.js', import.meta.url);
const { withTasks, withAwait } = await compareHandlers(handlers, ['withTasks', 'withAwait']);

console.log(`Tasks, on Node ${process.versions.node}`);
figure('wait, 1 call deep', ns.wait1 / TIMES, 'ns');
figure('await, through 1 async function', ns.await1 / TIMES, 'ns');
figure('wait, 8 calls deep', ns.wait8 / TIMES, 'ns');
figure('await, through 8 async functions', ns.await8 / TIMES, 'ns');
figure('a round trip over channels', ns.overChannels / TIMES, 'ns');
figure('a round trip over promises', ns.overPromises / TIMES, 'ns');
figure('a round trip over promises, with senders that never await', ns.overBarePromises / TIMES, 'ns');
figure('spawn + join', ns.spawning / TIMES, 'ns');
figure('yieldNow', ns.yielding / TIMES, 'ns');
figure('a file read with wait', reads.ours / READS / 1000, 'µs');
figure('a file read with synckit', reads.synckit / READS / 1000, 'µs');
printLoad('with tasks', withTasks);
printLoad('with async/await', withAwait);
goal('await / wait, 8 deep', ns.await8 / ns.wait8, 'x', { atLeast: 1 });
goal('promises / channels', ns.overPromises / ns.overChannels, 'x', { atLeast: 1 });
goal('HTTP requests a second, tasks / async/await', withTasks.perSecond / withAwait.perSecond, 'x', { atLeast: 0.9 });
goal('synckit / wait', reads.synckit / reads.ours, 'x', { atLeast: 1 });
