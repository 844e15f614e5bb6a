// Tasks and locks are compiled when one of their exports is first read.
const assert = require('node:assert/strict');
const { pathToFileURL } = require('node:url');
const { inChild, scenario } = require('../../support/scenario.js');

function expectOutput(fn, expected, args = []) {
  const { status, signal, stdout, stderr } = inChild(fn, { args });
  assert.deepEqual({ status, signal, stdout }, { status: 0, signal: null, stdout: expected }, stderr);
}

scenario({
  'a program that only switches never loads them'() {
    expectOutput((stackful) => {
      const isLoaded = () => Object.keys(require.cache).some((file) => file.includes('shared-tasks'));
      new stackful.Coroutine(() => {}).resume();
      console.log(isLoaded(), typeof stackful.Mutex, isLoaded());
    }, 'false function true\n');
  },

  'they belong to the same copy after the module cache was reset and the timers were faked'() {
    expectOutput((stackful) => {
      for (const file of Object.keys(require.cache)) delete require.cache[file];
      require('node:timers').setImmediate = globalThis.setImmediate = () => assert.fail('a fake timer was used');
      const task = stackful.spawn(() => {
        for (let turn = 0; turn < 200; turn++) stackful.yieldNow();
        return stackful.stats().live;
      });
      task.then(console.log);
    }, '1\n');
  },

  'their exports can be listed, replaced, frozen and imported by name'() {
    const program = async (stackful, url) => {
      stackful.sleep = 'replaced';
      Object.freeze(stackful);
      const { wait, Channel } = await import(url);
      console.log(stackful.sleep, Object.keys(stackful).includes('spawn'), wait === stackful.wait, Channel.name);
    };
    expectOutput(program, 'replaced true true Channel\n', [pathToFileURL(require.resolve('stackful')).href]);
  },
});
