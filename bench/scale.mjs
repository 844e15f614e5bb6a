// What many parked tasks cost, against async functions with the same body. A million of either take about 5 GiB.
import { execFileSync } from 'node:child_process';
import { freemem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { figure, goal } from './support/ratios.mjs';

const child = fileURLToPath(new URL('support/parked-child.js', import.meta.url));

function run(kind, count, { firstDepth = 0, env } = {}) {
  const args = ['--expose-gc', '--max-old-space-size=8192', child, kind, `${count}`, `${firstDepth}`];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', env: { ...process.env, ...env } }));
}

/** The median of each figure over three runs of each kind, which take turns. */
function medians(count) {
  const rounds = Array.from({ length: 3 }, () => [run('tasks', count), run('async', count)]);
  const median = (side, key) => rounds.map((round) => round[side][key]).sort((a, b) => a - b)[1];
  return [0, 1].map((side) => Object.fromEntries(Object.keys(rounds[0][0]).map((key) => [key, median(side, key)])));
}

console.log(`100,000 parked at once, on Node ${process.versions.node}`);
const [tasks, promises] = medians(100_000);
function compare(label, unit, pick, bound) {
  figure(`${label}: tasks`, pick(tasks), unit);
  figure(`${label}: async functions`, pick(promises), unit);
  if (bound) goal(`${label}: ratio`, pick(tasks) / pick(promises), 'x', { atMost: bound });
}
compare('memory of each, with page tables', 'KiB', ({ kib }) => kib, 1.3);
const deep = run('tasks', 100_000, { firstDepth: 1000 });
goal('the same, 1,000 calls deep before parking: ratio', deep.kib / promises.kib, 'x', { atMost: 1.3 });
compare('starting and ending one', 'µs', ({ start, end }) => start + end, 2);
compare('waking one', 'µs', ({ wake }) => wake, 1);
compare('a full collection, for each', 'µs', ({ collection }) => collection);
compare('resident after all have ended', 'MiB', ({ keptMiB }) => keptMiB, 1.5);
goal('allocation-heavy code, against no task parked', tasks.slowdown, 'x', { atMost: 2 });

for (const [title, env] of [
  ['', {}],
  [', with guards from mprotect', { STACKFUL_GUARD: 'mprotect' }],
]) {
  console.log(`1,000,000 tasks${title}, against 100,000`);
  if (freemem() < 8 * 2 ** 30) {
    console.log('  skipped: too little memory is free');
    continue;
  }
  const million = run('tasks', 1_000_000, { env });
  figure('memory of each, with page tables', million.kib, 'KiB');
  for (const [key, label] of [
    ['collection', 'a full collection'],
    ['start', 'starting'],
    ['wake', 'waking'],
  ]) {
    goal(`${label}, for each`, million[key] / tasks[key], 'x', { atMost: 2 });
  }
}
