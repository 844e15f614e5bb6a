// The same work for both sides. Piscina's threads load only this file.
const { setTimeout: delay } = require('node:timers/promises');

exports.empty = () => {};
exports.size = (value) => value.length ?? value.size ?? value.id;
exports.double = (n) => n * 2;
exports.count = (count) => Array(count).keys();
exports.delay = (ms) => delay(ms);

/** Counts the primes in a block of numbers by their last digit. */
exports.primes = (block) => {
  const counts = new Map();
  for (let n = 2_000_001 + block * 10_000, end = n + 10_000; n < end; n += 2) {
    let divisor = 3;
    while (divisor * divisor <= n && n % divisor !== 0) divisor += 2;
    if (divisor * divisor > n) counts.set(n % 10, (counts.get(n % 10) ?? 0) + 1);
  }
  return [...counts];
};
exports.sum = (_digit, counts) => counts.reduce((total, count) => total + count, 0);
