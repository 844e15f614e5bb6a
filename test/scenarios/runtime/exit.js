const assert = require('node:assert/strict');
const { inChild, scenario } = require('../../support/scenario.js');

function endWith({ Coroutine }, where, how) {
  const end = {
    exit: () => process.exit(7),
    throw() {
      throw new Error('meant to be uncaught');
    },
    reject: () => Promise.reject(new Error('meant to be uncaught')),
    nothing() {},
  }[how];
  const parked = [
    (self) => self.yield(),
    (self) => JSON.stringify({ toJSON: self.yield }),
    (self) => [{ toString: self.yield }, 1].join(),
    (self) => require('node:vm').runInNewContext('pause()', { pause: self.yield }),
  ].map((body) => new Coroutine(body));
  for (const coroutine of parked) coroutine.resume();
  process.on('exit', () => console.log(parked[0].resume('still usable').value));
  const nested = (depth) => (depth ? new Coroutine(() => nested(depth - 1)).resume() : end());
  setTimeout(() => nested(where === 'main' ? 0 : 5));
}

const cases = {};
for (const [how, expected] of Object.entries({ exit: 7, throw: 1, reject: 1, nothing: 0 })) {
  for (const where of ['main', 'nested coroutines']) {
    cases[`"${how}" in ${where} ends the process with ${expected}`] = () => {
      const { status, signal, stdout, stderr } = inChild(endWith, { args: [where, how] });
      assert.deepEqual(
        { status, signal, stdout },
        { status: expected, signal: null, stdout: 'still usable\n' },
        stderr,
      );
      assert.equal(stderr.includes('meant to be uncaught'), expected === 1);
    };
  }
}
scenario(cases);
