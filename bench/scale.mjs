// What parked coroutines cost: time, memory, and the speed of everything else. A million take about 8 GiB.
import { execFileSync } from 'node:child_process';
import { freemem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { figure, goal } from './support/ratios.mjs';

const child = fileURLToPath(new URL('support/parked-child.js', import.meta.url));
const runs = [
  { count: 10_000, slowdown: 1.3 },
  { count: 100_000, slowdown: 2 },
  { count: 1_000_000, slowdown: 2 },
];

for (const { count, slowdown } of runs) {
  console.log(`${count.toLocaleString('en')} parked coroutines, on Node ${process.versions.node}`);
  if (freemem() < count * 10_000) {
    console.log('  skipped: too little memory is free');
    continue;
  }
  const result = JSON.parse(execFileSync(process.execPath, ['--expose-gc', child, `${count}`], { encoding: 'utf8' }));
  figure('to create and park one, on a fresh stack', result.microseconds, 'µs');
  goal('resident memory of each', result.kib, 'KiB', { atMost: 6 });
  goal('allocation-heavy code, against none parked', result.slowdown, 'x', { atMost: slowdown });
  figure('a full collection', result.fullCollectionMs, 'ms');
  figure('a switch after they have all ended, against before', result.afterBurst, 'x');
  figure('resident memory still held after they have all ended', result.keptMiB, 'MiB');
}
