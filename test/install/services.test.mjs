// The samples of docs/services.md, with the installed package. They need other packages, so docs.test.mjs leaves them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cachedProject } from '../../scripts/lib/cache.mjs';
import { selectedNodes } from '../../scripts/lib/nodes.mjs';
import { installedFolder } from '../support/installed.mjs';
import { blocks, section } from '../support/manual.mjs';
import { root, run, runOk } from '../support/run.mjs';
import { expectPromisedOutput } from '../support/samples.mjs';

const modulesOf = (...specs) => join(cachedProject(specs), 'node_modules');
const frameworks = modulesOf(
  'express@5.3.0',
  'fastify@5.12.10',
  'koa@3.3.0',
  'jest@30.5.2',
  '@opentelemetry/api@1.9.0',
  '@opentelemetry/sdk-trace-node@2.12.1',
);
const bundlers = modulesOf('esbuild@0.28.2', 'webpack@5.114.1');
const env = { NODE_PATH: frameworks };

const samplesOf = (heading, language = 'cjs') => blocks(section('services.md', heading), language);
const [express, fastify, koa] = samplesOf('Express, Fastify and Koa');
const [tracing] = samplesOf('OpenTelemetry');
const [jestTest] = samplesOf('Jest');
const [webpackConfig] = samplesOf('Bundlers');
const [esbuildLine] = samplesOf('Bundlers', 'sh');
const [permissionLine] = samplesOf('Containers and permissions', 'sh');

const program = {
  'app.js': `
    require('stackful/implicit');
    const { join } = require('node:path');
    const { generate, wait } = require('stackful');
    const { Dispatcher } = require('stackful/dispatcher');
    const dispatcher = new Dispatcher(join(__dirname, 'jobs.js'), { threads: 1 });
    const doubled = dispatcher.post('double', [...generate((emit) => emit(21))]);
    Promise.resolve().then(() => console.log(wait(doubled))).finally(() => dispatcher.close());`,
  'jobs.js': `
    const { wait } = require('stackful');
    exports.double = (n) => wait(Promise.resolve(n * 2));`,
};

async function projectOf(files) {
  const cwd = await installedFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return cwd;
}

test('this file knows every sample of the page', () => {
  const page = readFileSync(join(root, 'docs', 'services.md'), 'utf8');
  expect(blocks(page, 'cjs')).toEqual([express, fastify, koa, tracing, jestTest, webpackConfig]);
  expect(blocks(page, 'sh')).toEqual([esbuildLine, permissionLine]);
});

/** Starts a sample, and resolves to a function that posts JSON to it. */
async function serve(source) {
  const cwd = await projectOf({ 'server.js': source });
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = spawn(process.execPath, ['server.js'], { cwd, env: { ...env, PORT: port }, stdio: 'ignore' });
  onTestFinished(() => server.kill());
  async function post(body) {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
    const response = await fetch(`http://127.0.0.1:${port}/prices`, request);
    return [response.status, await response.text()];
  }
  await vi.waitFor(() => post([]), { timeout: 60_000, interval: 100 });
  return post;
}

test.for(Object.entries({ express, fastify, koa }))(
  'a handler of %s waits, and its error is a 500',
  async ([, source]) => {
    const post = await serve(source);
    const [first, failed, second] = await Promise.all([post(['tea', 'milk']), post(['tea', null]), post(['a'])]);
    expect([first, failed[0], second]).toEqual([[200, '[3,4]'], 500, [200, '[1]']]);
  },
);

test('the middleware that the page warns of fails as it says', async () => {
  const post = await serve(`
    const express = require('express');
    const { sleep, spawn } = require('stackful');
    express()
      .use((request, response, next) => spawn(() => next()), express.json(), () => sleep(1))
      .use((error, request, response, next) => response.end(error.code))
      .listen(process.env.PORT, '127.0.0.1');`);
  expect(await post([])).toEqual([200, 'ERR_STACKFUL_OUTSIDE_TASK']);
});

test.concurrent.for(selectedNodes())('spans survive waits on Node $major', async ({ path }) => {
  const cwd = await projectOf({ 'tracing.js': tracing });
  expectPromisedOutput(tracing, await runOk(path, ['tracing.js'], { cwd, env }));
});

function runJest(cwd, ...options) {
  const jest = join(frameworks, 'jest', 'bin', 'jest.js');
  return run(process.execPath, ['--expose-gc', jest, '--runInBand', `--cacheDirectory=${cwd}/cache`, ...options], {
    cwd,
  });
}

test.concurrent('Jest passes the sample in each of two files, and sees a task fail', async () => {
  const failing = jestTest.replace("toThrow('sold out')", "toThrow('in stock')");
  const cwd = await projectOf({
    'package.json': '{}',
    'a.test.js': jestTest,
    'b.test.js': jestTest,
    'c.test.js': failing,
  });
  const { stdout, stderr } = await runJest(cwd, '--json');
  expect(JSON.parse(stdout), stderr).toMatchObject({ numPassedTests: 2, numFailedTests: 1 });
});

test.concurrent("Jest's sandbox of a finished file is collected", async () => {
  const source = `
    const { generate, sleep, spawn } = require('stackful');
    const fixture = new Array(2 ** 21).fill(0.5); // 16 MB
    globalThis.fixture = () => fixture;
    test('a coroutine', () => expect([...generate((emit) => emit(fixture[0]))]).toEqual([0.5]));
    test('a task', () => spawn(() => sleep(fixture[0])));`;
  const files = Array.from({ length: 12 }, (_, index) => [`${index}.test.js`, source]);
  const cwd = await projectOf({ 'package.json': '{}', ...Object.fromEntries(files) });
  const { status, stderr } = await runJest(cwd, '--logHeapUsage');
  const megabytes = stderr.match(/\d+(?= MB heap size)/g)?.map(Number);
  expect([status, megabytes?.length], stderr).toEqual([0, 12]);
  // V8 may hold a sandbox or two for a while. Holding them all would add over 100 MB.
  expect(Math.min(...megabytes.slice(-4)) - megabytes[0], stderr).toBeLessThan(64);
});

describe.concurrent('bundlers', () => {
  async function esbuild(line, project = projectOf(program)) {
    const cwd = await project;
    await runOk('sh', ['-ec', line], { cwd, env: { PATH: join(bundlers, '.bin') + delimiter + process.env.PATH } });
    return cwd;
  }

  async function webpack(changes) {
    const cwd = await projectOf({ ...program, 'webpack.config.js': webpackConfig });
    const build = `require('webpack')({ ...require('./webpack.config.js'), ...${JSON.stringify(changes)} }, (error, stats) => {
      if (error || stats.hasErrors()) throw error ?? new Error(stats.toString());
    });`;
    await runOk(process.execPath, ['-e', build], { cwd, env: { NODE_PATH: bundlers } });
    return cwd;
  }

  test.for([
    ['esbuild', () => esbuild(esbuildLine)],
    ['webpack', () => webpack({})],
  ])('left external by %s, the core, the dispatcher and implicit waits work', async ([, bundle]) => {
    expect(await runOk(process.execPath, ['out/app.js'], { cwd: await bundle() })).toBe('42\n');
  });

  const inline = esbuildLine.trim().replace('--external:stackful', '');
  const asModule = `echo "import 'stackful'" > app.js; ${inline} --format=esm --out-extension:.js=.mjs`;
  const registering = `echo "require('stackful/fibers/register')" > app.js; ${inline}`;
  test.for([
    ['esbuild', 'app.js', () => esbuild(inline)],
    ['esbuild, with only the redirect of fibers', 'app.js', () => esbuild(registering)],
    ['esbuild as an ES module', 'app.mjs', () => esbuild(asModule)],
    ['webpack', 'app.js', () => webpack({ externals: [], optimization: { minimize: false } })],
  ])('bundled in by %s, the error says to mark it external', async ([, file, bundle]) => {
    const { status, stderr } = await run(process.execPath, [join('out', file)], { cwd: await bundle() });
    expect(status).toBe(1);
    expect(stderr).toMatch(/^\w*Error: stackful was bundled.* Mark it as external/m);
    expect(stderr).toContain("code: 'ERR_STACKFUL_UNSUPPORTED_RUNTIME'");
  });

  test('bundled in under the name fibers, the error says to mark that external, which is enough', async () => {
    const cwd = await projectOf({ ...program, 'app.js': "require('fibers')(console.log).run('ran');" });
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(join(cwd, '..', 'node_modules', 'stackful', 'fibers'), join(cwd, 'node_modules', 'fibers'));
    await esbuild(esbuildLine, cwd);
    const { stderr } = await run(process.execPath, ['out/app.js'], { cwd });
    expect(stderr).toMatch(/^\w*Error: stackful was bundled.*"fibers", mark that as external too/m);
    await esbuild(`${esbuildLine.trim()} --external:fibers`, cwd);
    expect(await runOk(process.execPath, ['out/app.js'], { cwd })).toBe('ran\n');
  });
});

test.concurrent.for(selectedNodes().filter(({ major }) => major >= 20))(
  'the grants are enough for the core and the dispatcher on Node $major',
  async ({ major, path }) => {
    const folder = await projectOf(program);
    // The project's root, with node_modules, is one level up.
    const line = permissionLine.replace('node', JSON.stringify(path)).replace('app.js', join(folder, 'app.js'));
    const flagged = major === 20 ? line.replace('--permission', '--experimental-permission') : line;
    expect(await runOk('sh', ['-ec', flagged], { cwd: join(folder, '..') })).toBe('42\n');
  },
);
