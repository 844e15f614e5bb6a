// Runs on Node 14, the last that `fibers` ships a binary for. Prints the nanoseconds of one round trip.
const Module = require('node:module');

const [fibers, detectLibc] = process.argv.slice(2);
const resolve = Module._resolveFilename;
Module._resolveFilename = (name, ...rest) => resolve(name === 'detect-libc' ? detectLibc : name, ...rest);
const Fiber = require(fibers);

const fiber = Fiber(() => {
  for (let n = 0; ; n++) Fiber.yield(n);
});
const trips = 20000;
const times = [];
for (let round = 0; round < 9; round++) {
  const start = process.hrtime.bigint();
  for (let n = 0; n < trips; n++) fiber.run();
  times.push(Number(process.hrtime.bigint() - start) / trips);
}
console.log(times.sort((a, b) => a - b)[4]);
process.exit();
