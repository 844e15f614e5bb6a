import { cpSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { cachedPackage } from '../scripts/lib/cache.mjs';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, runOk } from './support/run.mjs';

const REGISTER = 'stackful/fibers/register';

/** A project that has `stackful`, the given files, and the real `fibers` if asked. */
function project(files, { withFibers = false } = {}) {
  const cwd = mkdtempSync(join(inject('runFolder'), 'register-'));
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules', 'stackful'), 'junction');
  for (const name of withFibers ? ['package.json', 'fibers.js', 'future.js'] : []) {
    cpSync(join(cachedPackage('fibers@5.0.3'), name), join(cwd, 'node_modules', 'fibers', name));
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return { cwd };
}

const requires = (fibers, futures) => `
  const same = (names, ours) => names.every((name) => require(name) === require(ours));
  console.log(same(${JSON.stringify(fibers)}, 'stackful/fibers'), same(${JSON.stringify(futures)}, 'stackful/fibers/future'));`;

const imports = `
  import Fiber from 'fibers';
  import Future from 'fibers/future.js';
  import Ours from 'stackful/fibers';
  console.log(Fiber === Ours, await Future.task(() => Fiber.current instanceof Ours).promise());`;

describe.concurrent.each(selectedNodes())('register, on Node $major', ({ path }) => {
  test('redirects every name, with no fibers installed', async () => {
    const app = requires(['fibers', 'fibers/fibers', 'fibers/fibers.js'], ['fibers/future', 'fibers/future.js']);
    const options = project({ 'app.js': app, 'app.mjs': imports });
    for (const args of [
      ['-r', REGISTER, 'app.js'],
      ['-e', `require('${REGISTER}'); require('./app.js')`],
      ['-r', REGISTER, 'app.mjs'],
      ['--import', REGISTER, 'app.mjs'],
    ]) {
      expect(await runOk(path, args, options)).toBe('true true\n');
    }
  });

  test('redirects the paths of an installed fibers, and no other file of those names', async () => {
    const app = `${requires(['./node_modules/fibers'], ['./node_modules/fibers/future'])}
      console.log(require('./future'), require('fibers/package.json').version, process.fiberLib === require('fibers'));`;
    const files = { 'app.js': app, 'future.js': 'module.exports = "mine"', 'package.json': '{ "name": "app" }' };
    const output = await runOk(path, ['-r', REGISTER, 'app.js'], project(files, { withFibers: true }));
    expect(output).toBe('true true\nmine 5.0.3 true\n');
  });

  test('lets another preload run once, and still serves import', async () => {
    const files = { 'other.js': 'require("fs").writeSync(1, "other\\n")', 'app.mjs': imports };
    const args = ['-r', REGISTER, '-r', './other.js', 'app.mjs'];
    expect(await runOk(path, args, project(files, { withFibers: true }))).toBe('other\ntrue true\n');
  });

  test('works in a worker, and loads no addon where fibers is not used', async () => {
    const app = `
      new (require('worker_threads').Worker)('./worker.mjs').on('exit', () => {
        console.log(Object.keys(require.cache).some((file) => file.endsWith('.node')));
      });`;
    const output = await runOk(path, ['-r', REGISTER, 'app.js'], project({ 'app.js': app, 'worker.mjs': imports }));
    expect(output).toBe('true true\nfalse\n');
  });
});
