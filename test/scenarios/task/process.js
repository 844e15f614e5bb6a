const assert = require('node:assert/strict');
const { once } = require('node:events');
const { Worker } = require('node:worker_threads');
const { scenario, inChild } = require('../../support/scenario.js');

function output(fn, expectedStatus = 0) {
  const { status, signal, stdout, stderr } = inChild(fn);
  assert.deepEqual({ status, signal }, { status: expectedStatus, signal: null }, stderr);
  return stdout + stderr;
}

scenario({
  'tasks that are parked for ever are named once, with where they wait'() {
    const text = output(({ spawn, park, wait, generate, Channel }) => {
      const forgottenReader = () => new Channel().receive();
      spawn(() => generate(forgottenReader).next(), { name: 'reader' });
      spawn(function hopeful() {
        wait(new Promise(() => {}));
      });
      spawn(() => park({ timeout: 1 }), { name: 'innocent' });
      process.once('beforeExit', () => setTimeout(() => {}, 1));
    });
    assert.equal(text.match(/STACKFUL_PARKED_FOREVER.*2 tasks/g).length, 1);
    assert.match(text, /task 1 "reader" waits in Channel\.receive\(\)\n +at forgottenReader /);
    assert.match(text, /task 2 waits in wait\(\)\n +at hopeful /);
    assert.doesNotMatch(text, /innocent/);
  },

  'a task that was named in the warning can still go on'() {
    const text = output(({ spawn, park }) => {
      const task = spawn(() => console.log(park()));
      process.on('warning', () => task.wake());
    });
    assert.match(text, /^signaled/);
  },

  'ended waits, cancelled tasks and an idle scheduler neither warn nor keep the process alive'() {
    const text = output(({ spawn, sleep, wait, park, yieldNow }) => {
      const sleeper = spawn(() => sleep(1e9));
      spawn(() => {
        wait(Promise.resolve(), { timeout: 1e9 });
        yieldNow();
        sleeper.cancel();
        const last = spawn(park);
        process.once('beforeExit', () => last.cancel());
      });
    });
    assert.equal(text, '');
  },

  'an idle scheduler schedules nothing'() {
    const text = output(({ spawn, sleep, yieldNow }) => {
      spawn(() => {
        yieldNow();
        sleep(5);
        let count = 0;
        require('node:async_hooks')
          .createHook({ init: () => count++ })
          .enable();
        sleep(50);
        require('node:fs').writeSync(1, String(count));
      });
    });
    // The timer, and the microtask that resumes the task.
    assert.ok(Number(text) > 0 && Number(text) <= 3, text);
  },

  'a failure that nobody observes is an unhandled rejection'() {
    assert.match(
      output(({ spawn }) => spawn(() => null.unobserved), 1),
      /unobserved/,
    );
  },

  'a failure that is observed in any way is not'() {
    const text = output(({ spawn, scope, sleep, yieldNow, wait }) => {
      process.on('unhandledRejection', (reason) => console.log(reason));
      const throwing = (reason) => () => wait(Promise.reject(reason));
      const attempt = (fn) => spawn(fn).catch(() => {});
      attempt(throwing('caught'));
      spawn(throwing('callback'), { callback() {} });
      attempt(() => spawn(throwing('joined')).join());
      attempt(() => scope((children) => children.spawn(throwing('scoped'))));
      const late = spawn(() => [sleep(20), throwing('given up on')()]);
      attempt(() => [yieldNow(), late.join({ timeout: 1 })]);
    });
    assert.equal(text.trim(), 'given up on');
  },

  'what a callback throws is an uncaught exception, and other tasks go on'() {
    const text = output(({ spawn, sleep }) => {
      process.on('uncaughtException', (error, origin) => console.log(origin, error.name));
      spawn(() => {}, { callback: () => null.x });
      spawn(() => console.log('went on', sleep(1)));
    });
    assert.match(text, /^uncaughtException TypeError\r?\nwent on/);
  },

  'process.exit works inside a task, with others parked'() {
    const exit = ({ spawn, park, sleep }) => [spawn(park), spawn(() => [sleep(1), process.exit(7)])];
    assert.equal(output(exit, 7), '');
  },

  async 'a worker has its own tasks, and can be terminated while they run'() {
    const source = `
      const { spawn, sleep, Channel } = require(${JSON.stringify(require.resolve('stackful'))});
      const channel = new Channel();
      spawn(() => { for (;;) channel.send(0); });
      spawn(() => { for (;;) channel.receive(); });
      spawn(() => { sleep(5); require('node:worker_threads').parentPort.postMessage('running'); });`;
    const worker = new Worker(source, { eval: true });
    assert.deepEqual(await once(worker, 'message'), ['running']);
    assert.equal(await worker.terminate(), 1);
  },
});
