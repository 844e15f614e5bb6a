// The recipe of docs/fibers.md, with the packed package and a published library that lists `fibers`.
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { packedTarball } from '../support/installed.mjs';
import { root, runOk } from '../support/run.mjs';
import { fibersApp } from './fibers-app.mjs';

const recipe = JSON.parse(/```json\n(.*?)```/s.exec(readFileSync(join(root, 'docs', 'fibers.md'), 'utf8'))[1]);
const library = { synchronize: '2.0.0' };

const typed = `
  import Fiber = require('stackful/fibers');
  import Future = require('stackful/fibers/future');
  import 'stackful/fibers/register';
  const fiber: Fiber = Fiber((first: number) => first + Fiber.yield<number>());
  const started: boolean = new Fiber(() => fiber.run(1)).started;
  const length: Future<number> = ((text: string) => text.length).future()('text');
  const pair: [number, boolean] = Future.task(() => length.wait(), () => started).wait();
  const read = (name: string, callback: (error: Error | null, text: string) => void) => callback(null, name);
  const texts: string[] = [Future.wrap(read)('a').wait(), Future.wrap({ read }).readFuture('a').wait()];
  // @ts-expect-error
  length.return('text');
  // @ts-expect-error
  Future.wrap(read)(1);`;

function newProject() {
  const cwd = mkdtempSync(join(inject('runFolder'), 'fibers-'));
  const options = { cwd };
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  return {
    write,
    npm: (...args) => runOk('npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], options),
    node: (...args) => runOk(process.execPath, args, options),
    async followRecipe() {
      const dependencies = { ...library, stackful: `file:${await packedTarball()}`, ...recipe.dependencies };
      write('package.json', JSON.stringify({ ...recipe, dependencies }));
    },
  };
}

test.concurrent('a new project installs, runs with no flag, and has types', async () => {
  const { write, npm, node, followRecipe } = newProject();
  await followRecipe();
  await npm('install');
  expect(await node('-e', fibersApp)).toBe('waited true\ntrue\n');
  write('typed.cts', typed);
  write('typed.mts', typed.replace(/= require\((.*)\)/g, 'from $1'));
  const tsc = join(root, 'node_modules', 'typescript', 'bin', 'tsc');
  await node(tsc, '--noEmit', '--strict', '--module', 'nodenext', 'typed.cts', 'typed.mts');
});

test.concurrent('a project that has locked the old fibers moves, and then installs from its lock file', async () => {
  const { write, npm, node, followRecipe } = newProject();
  write('package.json', JSON.stringify({ dependencies: library }));
  await npm('install', '--package-lock-only');
  await followRecipe();
  await npm('update', 'fibers');
  await npm('ci');
  expect(await node('-e', fibersApp)).toBe('waited true\ntrue\n');
});
