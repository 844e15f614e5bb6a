// Tasks against async functions, promises and synckit. `node --expose-gc bench/tasks.mjs [part …]` runs some parts alone.
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Channel, dumpTasks, formatTasks, park, Scheduler, select, spawn, wait, yieldNow } from 'stackful';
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

/** The same round trip, with each receive a select over that channel and a quiet one. */
async function overSelects() {
  const [ping, pong, quiet] = [new Channel(), new Channel(), new Channel()];
  spawn(() => {
    for (let n = 0; n < TIMES; n++) pong.send(select({ ping, quiet }).value + 1);
  });
  await spawn(() => {
    for (let n = 0; n < TIMES; n++) {
      ping.send(n);
      if (select({ pong, quiet }).value !== n + 1) assert.fail();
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

async function waits() {
  // mitata collects before each measurement, and V8 drops the optimised code of a class that has no instance left.
  // A service always has some, so both sides keep one.
  const idle = { channel: new Channel(), promises: new PromiseChannel() };
  idle.promises.send(0);
  spawn(() => [waitAt(1, 0), spawn(() => select({ idle: idle.channel })).join()]);

  const ns = await nanoseconds({
    wait1: waiting(1),
    await1: awaiting(1),
    wait3: waiting(3),
    await3: awaiting(3),
    wait8: waiting(8),
    await8: awaiting(8),
    overChannels,
    overSelects,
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

  for (const depth of [1, 3, 8]) {
    figure(`wait, at a depth of ${depth}`, ns[`wait${depth}`] / TIMES, 'ns');
    figure(`await, at a depth of ${depth}`, ns[`await${depth}`] / TIMES, 'ns');
  }
  figure('a round trip over channels', ns.overChannels / TIMES, 'ns');
  figure('a round trip with a select over two channels on each side', ns.overSelects / TIMES, 'ns');
  figure('a round trip over promises', ns.overPromises / TIMES, 'ns');
  figure('a round trip over promises, with senders that never await', ns.overBarePromises / TIMES, 'ns');
  figure('spawn + join', ns.spawning / TIMES, 'ns');
  figure('yieldNow', ns.yielding / TIMES, 'ns');
  goal('wait / await, 1 deep', ns.wait1 / ns.await1, 'x', { atMost: 1.5 });
  goal('await / wait, 3 deep', ns.await3 / ns.wait3, 'x', { atLeast: 1 });
  goal('await / wait, 8 deep', ns.await8 / ns.wait8, 'x', { atLeast: 1 });
  goal('promises / channels', ns.overPromises / ns.overChannels, 'x', { atLeast: 1.3 });
  goal('select / receive', ns.overSelects / ns.overChannels, 'x', { atMost: 2 });
}

async function files() {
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
  figure('a file read with wait', reads.ours / READS / 1000, 'µs');
  figure('a file read with synckit', reads.synckit / READS / 1000, 'µs');
  goal('synckit / wait', reads.synckit / reads.ours, 'x', { atLeast: 1 });
}

/** Spawns `count` tasks, and resolves to them once all have parked. */
async function parkMany(count, body) {
  const tasks = Array.from({ length: count }, () => spawn(body));
  await spawn(() => {});
  return tasks;
}

async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

async function dumps() {
  const parkAt = (depth) => (depth === 1 ? park() : parkAt(depth - 1));
  const tasks = await parkMany(100_000, () => parkAt(8));
  const seconds = await secondsOf(() => assert.match(formatTasks(dumpTasks()), /^100000 tasks.*\n +at parkAt/));
  goal('dumpTasks + formatTasks, 100,000 parked 8 calls deep', seconds, 's', { atMost: 2 });
  for (const task of tasks) task.wake();
  await Scheduler.default.drain();
}

async function cancellations() {
  const perTask = async (count) => {
    const channel = new Channel();
    const tasks = await parkMany(count, () => channel.receive());
    const seconds = await secondsOf(() => {
      for (const n of tasks.keys()) channel.send(n);
      for (const task of tasks) task.cancel();
      return Scheduler.default.drain();
    });
    assert.equal(channel.size, count);
    return (seconds / count) * 1e6;
  };
  const [few, many] = [await perTask(5000), await perTask(50_000)];
  figure('cancelling each of 5,000 receivers that were handed a message', few, 'µs');
  figure('cancelling each of 50,000', many, 'µs');
  goal('time for each, 50,000 / 5,000', many / few, 'x', { atMost: 2 });
}

const http = (label, names, connections, atLeast) => async () => {
  const handlers = new URL('support/task-handlers.js', import.meta.url);
  const [ours, peer] = Object.values(await compareHandlers(handlers, names, { connections, rounds: 15, ms: 500 }));
  printLoad(`${label}, tasks`, ours);
  printLoad(`${label}, await`, peer);
  goal(`HTTP ${label}, ${connections} connections: tasks / await`, ours.perSecond / peer.perSecond, 'x', { atLeast });
};

const LAYERED = ['layeredWithTasks', 'layeredWithAwait'];
const parts = {
  waits,
  files,
  http: http('flat', ['withTasks', 'withAwait'], 50, 0.95),
  layers: http('in 8 layers', LAYERED, 50, 1),
  connections: http('in 8 layers', LAYERED, 5000, 1),
  dumps,
  cancellations,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
const unknown = chosen.find((name) => !Object.hasOwn(parts, name));
if (unknown) throw new Error(`There is no part "${unknown}". Choose from: ${Object.keys(parts).join(', ')}`);
console.log(`Tasks, on Node ${process.versions.node}`);
for (const name of chosen) await parts[name]();
