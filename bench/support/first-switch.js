// With an argument, prints the milliseconds from before `require` to after the first switch. Without, does nothing.
if (process.argv[2]) {
  const start = process.hrtime.bigint();
  const { Coroutine } = require('stackful');
  new Coroutine((self) => self.yield()).resume();
  const elapsed = Number(process.hrtime.bigint() - start) / 1e6;
  console.log(elapsed);
}
