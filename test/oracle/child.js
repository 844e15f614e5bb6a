// Checks programs in this process, for run.js: `child.js <first seed> <count> [arrangement]`.
// It writes each seed before it runs the program, so the last one written names a crash.
const { writeSync } = require('node:fs');
const { planOf } = require('./plan.js');
const { check } = require('./program.js');

async function main(first, count, arrangement) {
  process.exitCode = 1;
  for (let seed = first; seed < first + count; seed++) {
    writeSync(1, `${seed}\n`);
    const plan = planOf(seed);
    if (count === 1) writeSync(2, `${JSON.stringify(plan)}\n`);
    await check({ ...plan, arrangement: arrangement ?? plan.arrangement });
    // V8 finishes some work, such as freeing WebAssembly's code, in tasks on the event loop.
    if (seed % 16 === 0) await new Promise(setImmediate);
  }
  process.exitCode = 0;
}

main(Number(process.argv[2]), Number(process.argv[3]), process.argv[4]);
