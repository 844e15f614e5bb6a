// Parks as many coroutines as the argument says, and prints what that costs as JSON.
const { Coroutine } = require('stackful');

const count = Number(process.argv[2]);

function fastest(rounds, work) {
  let best = Number.POSITIVE_INFINITY;
  for (let round = 0; round < rounds; round++) {
    const start = performance.now();
    work();
    best = Math.min(best, performance.now() - start);
  }
  return best;
}

// Each round goes through several scavenges, however large the young generation has grown.
const recent = new Array(64);
function allocate() {
  for (let n = 0; n < 4_000_000; n++) recent[n & 63] = { n, list: [n, n + 1], next: null };
}

const ticker = new Coroutine((self) => {
  for (;;) self.yield();
});
function switchOften() {
  for (let n = 0; n < 20_000; n++) ticker.resume();
}

const body = (self) => self.yield();
function park(length) {
  return Array.from({ length }, () => {
    const coroutine = new Coroutine(body);
    coroutine.resume();
    return coroutine;
  });
}

function resident() {
  gc();
  return process.memoryUsage.rss();
}

for (const coroutine of park(100)) coroutine.resume();
const before = { allocate: fastest(10, allocate), switch: fastest(200, switchOften), resident: resident() };
let parked;
const parkMs = fastest(1, () => {
  parked = park(count);
});
const kib = (resident() - before.resident) / count / 1024;
const fullCollectionMs = fastest(2, gc);
allocate();
const slowdown = fastest(8, allocate) / before.allocate;
for (const coroutine of parked) coroutine.resume();
parked = undefined;
const keptMiB = (resident() - before.resident) / 2 ** 20;
const afterBurst = fastest(200, switchOften) / before.switch;
console.log(
  JSON.stringify({ microseconds: (parkMs * 1000) / count, kib, fullCollectionMs, slowdown, keptMiB, afterBurst }),
);
