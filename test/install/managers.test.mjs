// The recipes of docs/platforms.md and docs/fibers.md, word for word, with each package manager.
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cachedPackage } from '../../scripts/lib/cache.mjs';
import { blocks, section } from '../support/manual.mjs';
import { managers, newProject } from '../support/package-managers.mjs';
import { startRegistry } from '../support/registry.mjs';
import { root } from '../support/run.mjs';
import { fibersApp } from './fibers-app.mjs';

const app = `console.log(...require('stackful').generate((emit) => [1, 2].forEach((item) => emit(item))));`;

let registry;
beforeAll(async () => {
  // The library, and the release of `fibers` that it asks for.
  const others = { synchronize: cachedPackage('synchronize@2.0.0'), fibers: cachedPackage('fibers@1.0.15') };
  registry = await startRegistry(others);
});
afterAll(() => registry.close());

function commandsFor(manager) {
  const rows = section('platforms.md', 'Installing').match(/^\|.*/gm);
  const [add, build] = rows.find((row) => row.split('|')[1].includes(manager)).match(/(?<=\| `)[^`]+/g);
  return { add, build };
}

function addToManifest({ cwd, write }, more) {
  const manifest = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8'));
  write('package.json', { ...manifest, ...more, dependencies: { ...manifest.dependencies, ...more.dependencies } });
}

describe.concurrent.each(Object.entries(managers))('%s', (manager, { command, node }) => {
  const { add, build } = commandsFor(manager);
  const recipe = section('fibers.md', command === 'yarn' ? 'Yarn' : command);

  function writeRecipe(project) {
    const [yaml] = blocks(recipe, 'yaml');
    addToManifest(project, JSON.parse(blocks(recipe, 'json')[0]));
    if (yaml && manager !== 'Yarn 1') appendFileSync(join(project.cwd, recipe.match(/`([\w.-]+\.ya?ml)`/)[1]), yaml);
  }

  test('moves a project that has locked the old fibers, and lacks the package', async () => {
    const project = newProject(manager, registry.url);
    const { cwd, write, shell } = project;
    await shell(`${command} add ${manager === 'Yarn 4' ? '--mode=skip-build' : '--ignore-scripts'} synchronize`);
    rmSync(join(cwd, 'node_modules'), { recursive: true, force: true });
    writeRecipe(project);
    await shell(blocks(recipe, 'sh')[0] ?? add);
    write('app.js', fibersApp);
    expect(await shell(`${node} app.js`)).toBe('waited true\ntrue\n');
  });

  test('adds the package, replaces fibers, and does both again from its lock file', async () => {
    const project = newProject(manager, registry.url);
    const { cwd, write, shell } = project;
    write('app.js', app);
    await shell(add);
    expect(await shell(`${node} app.js`)).toBe('1 2\n');

    addToManifest(project, { dependencies: { synchronize: '2.0.0' } });
    writeRecipe(project);
    write('app.js', fibersApp);
    await shell(`${command} install`);
    expect(await shell(`${node} app.js`)).toBe('waited true\ntrue\n');

    rmSync(join(cwd, 'node_modules'), { recursive: true });
    const locked = manager === 'Yarn 4' ? '--immutable' : '--frozen-lockfile';
    await shell(command === 'npm' ? 'npm ci' : `${command} install ${locked}`);
    expect(await shell(`${node} app.js`)).toBe('waited true\ntrue\n');
  });

  test('where no prebuild fits and the script was skipped, loading says so, and the remedy runs node-gyp', async () => {
    const { cwd, write, shell, tryShell } = newProject(manager, registry.url);
    // Only the compiling is left out, which prebuild.test.mjs does once.
    const make = join(cwd, 'make');
    const addon = JSON.stringify(join(root, 'build', 'Release', 'stackful.node'));
    writeFileSync(make, `#!/bin/sh\ntest -f build/Makefile && install -D ${addon} build/Release/stackful.node\n`, {
      mode: 0o755,
    });
    const settings = { LIBC: 'other', MAKE: make };
    write('app.js', app);
    await shell(manager === 'Yarn 4' ? add : `${command} add --ignore-scripts stackful`, settings);
    const { status, stderr } = await tryShell(`${node} app.js`, settings);
    expect(status).toBe(1);
    expect(stderr).toMatch(/no prebuilt addon for linux-\w+-other.* install script was skipped.*platforms\.md/);
    await shell(build, settings);
    expect(await shell(`${node} app.js`, settings)).toBe('1 2\n');
  });
});

test.concurrent("under Yarn's Plug'n'Play, fibers is redirected at run time", async () => {
  const { write, shell } = newProject('Yarn 4', registry.url);
  write('app.js', fibersApp);
  await shell('yarn add stackful synchronize');
  const [line] = blocks(section('fibers.md', 'Redirecting at run time'), 'sh');
  expect(await shell(`yarn ${line}`)).toBe('waited true\ntrue\n');
});
