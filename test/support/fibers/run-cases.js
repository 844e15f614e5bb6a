// Runs the shared cases against the `fibers` package on NODE_PATH, on a Node too old for scenario.js.
const Fiber = require('fibers');
const Future = require('future');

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
