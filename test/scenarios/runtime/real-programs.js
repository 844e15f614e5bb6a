const assert = require('node:assert/strict');
const { node } = require('../../oracle/run.js');
const { scenario } = require('../../support/scenario.js');

scenario({
  'a compiler, a parser and a template engine give their plain output when they are interleaved'() {
    const script = require.resolve('../../oracle/real-programs.js');
    const { status, signal, stdout, stderr } = node(['--expose-gc', script, '1', '4']);
    assert.deepEqual({ status, signal }, { status: 0, signal: null }, stdout + stderr);
    assert.match(stdout, /^typeCheck: \d+ yields$/m);
  },
});
