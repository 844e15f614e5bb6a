// A program is a flat list of wishes. Whoever is running takes the next one, so the list grows into a tree of
// coroutines, contexts and frames, and it shrinks like any array. The model decides whom each `pick` stands for.
const fc = require('fast-check');

const WEIGHTS = {
  create: 12,
  createContext: 4,
  rebind: 2,
  resume: 30,
  throw: 3,
  unwind: 4,
  yield: 20,
  yieldThrough: 3,
  exit: 2,
  swallow: 1,
  jump: 14,
  unwindContext: 2,
  enter: 22,
  leave: 10,
  raise: 2,
  churn: 2,
  drop: 3,
  collect: 1,
};

const names = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));
const PICKS = 2 ** 16;

const wish = fc
  .noBias(fc.nat(names.length * PICKS - 1))
  .map((number) => ({ name: names[number % names.length], pick: Math.floor(number / names.length) }));

// A full collection costs as much as thousands of other operations, so most programs drop nothing.
const programs = fc
  .tuple(fc.noBias(fc.nat(19)), fc.array(wish, { maxLength: 400, size: 'max' }))
  .map(([die, wishes]) => (die === 19 ? wishes : wishes.filter(({ name }) => name !== 'drop')));

module.exports = { programs };
