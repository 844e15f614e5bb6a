// The replacement against the `fibers` package itself: its test scripts, and its behaviour on the last Node it runs on.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cachedPackage } from '../scripts/lib/cache.mjs';
import { nodeExecutable, selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, run, runOk } from './support/run.mjs';

const original = cachedPackage('fibers@5.0.3');
const register = join(root, 'fibers', 'register.js');
const support = (name) => join(root, 'test', 'support', 'fibers', name);

describe.each(selectedNodes())('the test scripts of fibers, on Node $major', ({ path }) => {
  const scripts = readdirSync(join(original, 'test'));
  // As its own runner does: some require `future` from this path, and one starts a child.
  const env = { NODE_PATH: original, NODE_OPTIONS: `-r ${JSON.stringify(register)}` };

  test('are 19, and get our modules', async () => {
    expect(scripts).toHaveLength(19);
    const check =
      'require("fibers") === require("stackful/fibers") && require("future") === require("stackful/fibers/future")';
    expect(await runOk(path, ['-p', check], { env })).toBe('true\n');
  });

  // cleanup.js compares two timings of a few milliseconds, which a busy machine upsets.
  test.concurrent.for(scripts)('%s passes', async (script) => {
    let outcome;
    for (let tries = script === 'cleanup.js' ? 5 : 1; tries > 0 && outcome?.stdout !== 'pass\n'; tries--) {
      outcome = await run(path, [join(original, 'test', script)], { env });
    }
    expect(outcome).toEqual({ status: 0, signal: null, stdout: 'pass\n', stderr: '' });
  });
});

// The package has a binary for Node 14 on this platform.
describe.runIf(process.platform === 'linux' && process.arch === 'x64')('fibers itself, on Node 14', () => {
  function runOriginal(script) {
    const binary = join(original, 'bin', 'linux-x64-83-glibc', 'fibers.node');
    // Its loader would want another package, only to find that binary.
    const source = `process.fiberLib = require(${JSON.stringify(binary)}).Fiber; require(${JSON.stringify(script)})`;
    return runOk(nodeExecutable(14), ['--expose-gc', '-e', source], { env: { NODE_PATH: original } });
  }

  test('passes the cases that the scenarios hold ours to', async () => {
    expect(await runOriginal(support('run-cases.js'))).toMatch(/^a wait goes through/m);
  });

  test('sees what ours sees in random programs', async () => {
    const expected = await runOriginal(support('random-programs.js'));
    expect(expected).toContain('This Fiber is a zombie');
    for (const { path } of selectedNodes()) {
      expect(await runOk(path, ['-r', register, support('random-programs.js')])).toBe(expected);
    }
  });
});
