// Runs the shared cases against whatever `fibers` resolves to, on a Node too old for scenario.js.
const Fiber = require('fibers');
const Future = require('fibers/future');

async function main() {
  const cases = { ...require('./fiber-cases.js')(Fiber), ...require('./future-cases.js')(Fiber, Future) };
  for (const [title, check] of Object.entries(cases)) {
    console.log(title);
    await check();
  }
  process.exitCode = 0;
}

process.exitCode = 1;
main().catch(console.error);
