// Runs `count` connections at once, as tasks or as async functions, and prints what they cost as JSON.
// Each parses a little JSON, and then waits eight calls deep, once per turn.
const { readFileSync } = require('node:fs');
const { setImmediate: nextTurn } = require('node:timers/promises');

const [kind, count, firstDepth] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const TURNS = 3;
const { spawn, wait } = kind === 'tasks' ? require('stackful') : {};

let wakers = [];
const nextMessage = () => new Promise((resolve) => wakers.push(resolve));
const parse = (id) => JSON.parse(`{"id":${id},"user":{"name":"user ${id}","roles":["reader","writer"]}}`);
const recurse = (depth) => (depth === 0 ? 0 : recurse(depth - 1) + 1);

const layer = (depth, request) => (depth === 1 ? wait(nextMessage()) : layer(depth - 1, request)) + request.id;
function connection(id) {
  const request = parse(id + recurse(firstDepth));
  let total = 0;
  for (let isOpen = true; isOpen; ) {
    const sum = layer(8, request);
    total += sum;
    isOpen = sum >= 0;
  }
  return total;
}

const asyncLayer = async (depth, request) =>
  (await (depth === 1 ? nextMessage() : asyncLayer(depth - 1, request))) + request.id;
async function asyncConnection(id) {
  const request = parse(id + recurse(firstDepth));
  let total = 0;
  for (let isOpen = true; isOpen; ) {
    const sum = await asyncLayer(8, request);
    total += sum;
    isOpen = sum >= 0;
  }
  return total;
}

let open = 0;
const closed = () => open--;
async function start(length) {
  for (let id = 0; id < length; id++) {
    open++;
    if (kind === 'tasks') spawn(() => closed(connection(id)));
    else asyncConnection(id).then(closed);
  }
  while (wakers.length < length) await nextTurn();
}

async function send(message) {
  const all = wakers;
  wakers = [];
  for (const wake of all) wake(message);
  while (wakers.length < open) await nextTurn();
}
const CLOSE = -(2 ** 29);

/** Microseconds of processor time for each connection, in all threads. */
async function cost(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / count;
}

/** Resident memory and page tables, in KiB. */
async function memory() {
  for (let round = 0; round < 3; round++) {
    gc();
    await require('node:timers/promises').setTimeout(50);
  }
  const status = process.platform === 'linux' ? readFileSync('/proc/self/status', 'utf8') : '';
  return process.memoryUsage.rss() / 1024 + Number(status.match(/VmPTE:\s*(\d+)/)?.[1] ?? 0);
}

const recent = new Array(64);
function allocationMs() {
  const times = Array.from({ length: 6 }, () => {
    const begin = performance.now();
    for (let n = 0; n < 2_000_000; n++) recent[n & 63] = { n, list: [n, n + 1], next: null };
    return performance.now() - begin;
  });
  return Math.min(...times);
}

async function main() {
  await start(500);
  for (let turn = 0; turn < 20; turn++) await send(1);
  await send(CLOSE);

  const before = await memory();
  const result = { start: await cost(() => start(count)) };
  result.kib = ((await memory()) - before) / count;
  result.collection = await cost(gc);
  result.wake =
    (await cost(async () => {
      for (let turn = 0; turn < TURNS; turn++) await send(1);
    })) / TURNS;
  const crowdedMs = allocationMs();
  result.end = await cost(() => send(CLOSE));
  result.keptMiB = (await memory()) / 1024;
  result.slowdown = crowdedMs / allocationMs();
  console.log(JSON.stringify(result));
}
main();
