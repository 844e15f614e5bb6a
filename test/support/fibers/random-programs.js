// Prints what seeded random programs of a few fibers see.
const Fiber = require('fibers');

function traceOf(seed) {
  let state = seed;
  function below(limit) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return (state >>> 12) % limit;
  }
  const trace = [];
  let budget = 200;

  function step() {
    const fiber = fibers[below(fibers.length)];
    const action = ['run', 'run', 'run', 'yield', 'yield', 'throwInto', 'reset'][below(7)];
    const args = [[], [budget], [budget], [budget], [1, 2]][below(5)].slice(action === 'reset' ? 1 : 0);
    const seen = (outcome) => {
      const started = fibers.map((each) => Number(each.started)).join('');
      trace.push(`${action}(${args}) ${outcome} in ${fibers.indexOf(Fiber.current)} ${started}`);
    };
    try {
      seen(`= ${(action === 'yield' ? Fiber : fiber)[action](...args)}`);
    } catch (error) {
      seen(`threw ${error}`);
      if (Fiber.current && below(3) === 0) throw error;
    }
  }

  const fibers = Array.from({ length: 4 }, () =>
    Fiber((...args) => {
      trace.push(`start(${args})`);
      while (below(6) > 0 && budget-- > 0) step();
      return budget;
    }),
  );
  while (budget-- > 0) step();
  for (const fiber of fibers) trace.push(`end ${fiber.reset()}`);
  return trace;
}

for (let seed = 1; seed <= 100; seed++) console.log(`seed ${seed}\n${traceOf(seed).join('\n')}`);
