// A program that never waits must not be able to tell whether stackful/implicit is loaded.
const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { runProject } = require('../../support/project.js');
const { scenario } = require('../../support/scenario.js');

const PROGRAMS = 150 * Number(process.env.STACKFUL_STRESS ?? 1);

/** Frames below a program's own are those of Node's loader and queues, or ours. */
const withoutOuterFrames = (text) => text.replace(/^ +at .*(node:|[\\/]dist[\\/]).*\r?\n/gm, '');

/** Returns the output, which is the same with and without. */
function compare(source, { args = [], name = 'main.js' } = {}) {
  const [plain, loaded] = [[], ['-r', 'stackful/implicit']].map((flags) => {
    const { stdout, stderr, ...ending } = runProject({ [name]: source }, ['--expose-gc', ...flags, name, ...args]);
    return { ...ending, lines: stdout.trimEnd().split('\n'), stderr: withoutOuterFrames(stderr) };
  });
  for (const [index, line] of plain.lines.entries()) {
    assert.deepEqual(loaded.lines[index]?.split('; '), line.split('; '));
  }
  assert.deepEqual(loaded, plain);
  return plain;
}

scenario({
  'random programs see the same order, errors, stores, hooks and async callers'() {
    const source = readFileSync(require.resolve('../../support/event-order.js'), 'utf8');
    const { status, lines, stderr } = compare(source, { args: ['1', String(PROGRAMS)] });
    assert.deepEqual([status, lines.length], [0, PROGRAMS], stderr);
    const all = lines.join();
    for (const event of [
      /uncaughtException/,
      /unhandled/,
      /handled late/,
      /at async .*outer/,
      /before \d/,
      /Timeout/,
    ]) {
      assert.match(all, event);
    }
  },

  'a program ends with the same status and report'() {
    const endings = [
      [1, "throw new Error('at the top')"],
      [1, "queueMicrotask(() => { throw new Error('in a job'); })"],
      [1, "(async function named() { await null; throw new Error('rejected'); })()"],
      [5, "process.on('exit', console.log); Promise.resolve(5).then(process.exit); queueMicrotask(console.log)"],
      [0, "process.on('uncaughtException', (e) => console.log(e)); process.nextTick(console.log, 'tick'); throw 1"],
    ];
    for (const [status, source] of endings) assert.equal(compare(source).status, status, source);
    assert.equal(compare('await new Promise(() => {})', { name: 'main.mjs' }).status, 13);
  },

  'the top level of an entry module comes before its ticks and jobs, in the same order'() {
    const source =
      "queueMicrotask(() => console.log('job')); process.nextTick(console.log, 'tick'); console.log('top')";
    for (const name of ['main.js', 'main.mjs']) assert.equal(compare(source, { name }).lines.length, 3);
  },

  'a WeakRef holds its target until the last job has run'() {
    const source = `
      const ref = new WeakRef({});
      const look = () => { gc(); console.log(ref.deref()); };
      Promise.resolve().then(look).then(look).then(() => setImmediate(look));`;
    assert.deepEqual(compare(source).lines, ['{}', '{}', 'undefined']);
  },

  'jobs need none of the globals that fake timers replace'() {
    const source = `
      const { log } = console;
      for (const name of ['queueMicrotask', 'setImmediate', 'setTimeout', 'Date']) globalThis[name] = () => log(name);
      process.nextTick = () => {};
      (async () => { await null; log('ran'); })();`;
    assert.deepEqual(compare(source).lines, ['ran']);
  },

  "a vm script's timeout ends a job that the script drained"() {
    const source = `
      setImmediate(() => {
        const script = 'Promise.resolve().then(() => { for (;;); }); process._tickCallback()';
        try { require('node:vm').runInThisContext(script, { timeout: 200 }); } catch (e) { console.log(e.code); }
        Promise.resolve('goes on').then(console.log);
      });`;
    assert.deepEqual(compare(source).lines, ['ERR_SCRIPT_EXECUTION_TIMEOUT', 'goes on']);
  },
});
