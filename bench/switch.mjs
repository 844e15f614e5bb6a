// The cost of a switch through the public API. With `--chart`, it also draws docs/switch.svg.
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { do_not_optimize as keep } from 'mitata';
import { Coroutine, generate } from 'stackful';
import { cachedPackage } from '../scripts/lib/cache.mjs';
import { nodeExecutable } from '../scripts/lib/nodes.mjs';
import { barChart } from './support/chart.mjs';
import { figure, goal, nanoseconds } from './support/ratios.mjs';

function* count() {
  for (let n = 0; ; n = (n + 1) & 0xffff) yield n;
}

/** `depth` levels of `yield*` above a generator that counts. */
function* delegate(depth) {
  yield* depth > 1 ? delegate(depth - 1) : count();
}

function counter() {
  return new Coroutine((self) => {
    for (let n = 0; ; n = (n + 1) & 0xffff) self.yield(n);
  });
}

function fibersRoundTrip() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return undefined;
  const script = fileURLToPath(new URL('support/fibers-peer.js', import.meta.url));
  const packages = ['fibers@5.0.3', 'detect-libc@1'].map(cachedPackage);
  return Number(execFileSync(nodeExecutable(14), [script, ...packages], { encoding: 'utf8' }));
}

const [flat, four, eight, coroutine] = [count(), delegate(4), delegate(8), counter()];
const identity = (_, first) => first;
const ns = await nanoseconds({
  flat: () => keep(flat.next().value),
  four: () => keep(four.next().value),
  eight: () => keep(eight.next().value),
  roundTrip: () => keep(coroutine.resume().value),
  create: () => keep(new Coroutine(identity).resume(1).value),
});
const fibers = fibersRoundTrip();

// As in a real program: one call site resumes several bodies, and each yields through a callback of its own.
const bodies = [
  (emit) => {
    for (let n = 0; ; n = (n + 1) & 0xffff) emit(n);
  },
  (emit) => {
    for (;;) [1, 2, 3, 4].forEach(emit);
  },
  (emit) => {
    for (;;) for (const letter of 'stackful') emit(letter);
  },
  (emit) => {
    for (;;) for (const key in { a: 1, b: 2 }) emit(key);
  },
  (emit) => {
    const visit = (depth) => (depth === 0 ? emit(depth) : visit(depth - 1) + visit(depth - 1));
    for (;;) visit(3);
  },
];
// Five kinds of function at one call site are more than V8 inlines.
const steps = bodies.map((body, index) => {
  const each = new Coroutine((self) => body(self.yield));
  return new Function('each', `return () => each.resume(${index})`)(each);
});
let turn = 0;
const { mixed } = await nanoseconds({
  mixed() {
    turn = turn === steps.length - 1 ? 0 : turn + 1;
    keep(steps[turn]().value);
  },
});

// Each gets code of its own, which V8 then optimises on the stack where it runs.
function hotLoopMs(run) {
  const source = `let hash = 0; // ${Math.random()}
    for (let n = 0; n < 2e7; n++) hash = (Math.imul(hash, 31) + Math.max(text.charCodeAt(n & 7), n & 127)) | 0;
    return hash;`;
  const loop = new Function('text', source);
  const start = performance.now();
  keep(run(() => loop('stackful')));
  return performance.now() - start;
}
const shifts = (length) => {
  const queue = Array.from({ length }, (_, index) => ({ index }));
  return () => queue.push(queue.shift());
};
const loops = Array.from({ length: 9 }, () => [hotLoopMs((fn) => fn()), hotLoopMs((fn) => new Coroutine(fn).resume())]);
const [onMain, inCoroutine] = [0, 1].map((side) => Math.min(...loops.map((pair) => pair[side])));
const queueNs = (preload) => {
  const source = `${preload}; const step = (${shifts})(10_000); let best = Infinity;
    for (let round = 0; round < 15; round++) {
      const start = performance.now();
      for (let n = 0; n < 1e5; n++) step();
      best = Math.min(best, performance.now() - start);
    }
    best * 10`;
  return Number(execFileSync(process.execPath, ['-p', source], { encoding: 'utf8' }));
};
const queues = Array.from({ length: 3 }, () => ['', 'require("stackful")'].map(queueNs));
const [shiftWithout, shiftWith] = [0, 1].map((side) => Math.min(...queues.map((pair) => pair[side])));

const tree = (size) => (size === 0 ? null : { left: tree(size >> 1), value: size, right: tree((size - 1) >> 1) });
function walk(node, visit) {
  if (node.left) walk(node.left, visit);
  visit(node.value);
  if (node.right) walk(node.right, visit);
}
function* walkRecursively(node) {
  if (node.left) yield* walkRecursively(node.left);
  yield node.value;
  if (node.right) yield* walkRecursively(node.right);
}
const root = tree(1_000_000);
const walks = await nanoseconds(
  {
    ours() {
      for (const value of generate((emit) => walk(root, emit))) keep(value);
    },
    theirs() {
      for (const value of walkRecursively(root)) keep(value);
    },
  },
  1,
);

// This comes last, because a store turns async hooks on for good before Node 24.
const storage = new AsyncLocalStorage();
const withStore = storage.run('coroutine', counter);
const { stored } = await storage.run('caller', () => nanoseconds({ stored: () => keep(withStore.resume().value) }));

const major = Number.parseInt(process.versions.node, 10);
console.log(`Switching, on Node ${process.versions.node}`);
figure('resume + yield', ns.roundTrip, 'ns');
figure('resume + yield, five bodies in turn, not inlined', mixed, 'ns');
figure('resume + yield, with an AsyncLocalStorage store', stored, 'ns');
figure('create, run and finish, pooled', ns.create, 'ns');
figure("a flat generator's next()", ns.flat, 'ns');
figure('yield* 4 levels deep', ns.four, 'ns');
figure('yield* 8 levels deep', ns.eight, 'ns');
if (fibers) figure('fibers 5.0.3 on Node 14', fibers, 'ns');
figure('a tree of a million nodes, with generate', walks.ours / 1e6, 'ms');
figure('a tree of a million nodes, with a recursive generator', walks.theirs / 1e6, 'ms');
goal('round trip / flat generator', ns.roundTrip / ns.flat, 'x', { atMost: major >= 22 ? 4.5 : 5.5 });
goal('round trip / yield* 4 levels deep', ns.roundTrip / ns.four, 'x', { atMost: 1 });
goal('round trip / yield* 8 levels deep', ns.roundTrip / ns.eight, 'x', { atMost: 1 });
if (fibers) goal('fibers / round trip', fibers / ns.roundTrip, 'x', { atLeast: major >= 26 ? 85 : 70 });
else console.log('  fibers: skipped, as its binary is for Linux x64');
goal('with a store / round trip', stored / ns.roundTrip, 'x', { atMost: 1.5 });
goal('create, run and finish / round trip', ns.create / ns.roundTrip, 'x', { atMost: 2 });
goal('recursive generator / generate', walks.theirs / walks.ours, 'x', { atLeast: 2 });
goal('a hot loop in a coroutine / on the main stack', inCoroutine / onMain, 'x', { atMost: 1.05 });
goal('shift on a queue of 10,000, with the package / without', shiftWith / shiftWithout, 'x', { atMost: 1.1 });

if (process.argv.includes('--chart')) {
  const bars = [
    { label: 'flat generator', value: ns.flat },
    { label: 'stackful, at any depth', value: ns.roundTrip, highlight: true },
    { label: 'yield* 4 levels deep', value: ns.four },
    { label: 'yield* 8 levels deep', value: ns.eight },
    { label: 'fibers, on Node 14', value: fibers },
  ];
  const title = `One resume and yield, in nanoseconds (Node ${process.versions.node})`;
  writeFileSync(new URL('../docs/switch.svg', import.meta.url), barChart(title, bars));
}
