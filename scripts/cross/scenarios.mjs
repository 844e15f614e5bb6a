// Runs JavaScript scenarios on a target's own Node, against the package as it is shipped.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { runOk } from '../lib/process.mjs';

/** Under test/scenarios. Emulation is slow, so these are the ones that depend most on the platform. */
export const portableScenarios = [
  'context/jump.js',
  'coroutine/unwind.js',
  'stack/allocators.js',
  'runtime/builtins.js',
  'runtime/old-stacks.js',
  'runtime/deoptimisation.js',
  'runtime/native-frames.js',
  'task/wait.js',
  'task/cancel.js',
  'runtime/workers.js',
];

/**
 * @typedef {object} Shipped
 * @property {string} folder the unpacked package
 * @property {string} prebuild
 * @property {import('./machine.mjs').Machine} machine
 */

/**
 * @param {Shipped} shipped
 * @param {string[]} args
 */
function runNode({ folder, machine }, args) {
  const env = { ...machine.env, STACKFUL_NODE_COMMAND: JSON.stringify(machine.nodeFromInside) };
  return runOk([...machine.launcher, machine.node, '--expose-gc', ...args], { cwd: folder, env });
}

/** @param {Shipped} shipped */
export async function checkLoadsPrebuild(shipped) {
  assert(!existsSync(join(shipped.folder, 'build')), 'a build/ folder would hide the prebuild');
  const report = `require('stackful'); [process.version, ...Object.keys(require.cache).filter((name) => name.endsWith('.node'))].join('\\n')`;
  const [version, file = ''] = (await runNode(shipped, ['-p', report])).trim().split('\n');
  assert(file.replaceAll('\\', '/').endsWith(shipped.prebuild), `it loaded ${file}`);
  return `Node ${version} chose ${shipped.prebuild}`;
}

/**
 * @param {Shipped} shipped
 * @param {string[]} scenarios
 * @returns {Promise<string>} a summary, which begins with `skipped` if every case was
 */
export async function runScenarios(shipped, scenarios) {
  const lines = (await runNode(shipped, [join('test', 'support', 'together.js'), ...scenarios])).split('\n');
  const passed = lines.filter((line) => line.startsWith('ok '));
  const skipped = lines.filter((line) => line.startsWith('skipped '));
  for (const name of scenarios) {
    assert(
      [...passed, ...skipped].some((line) => line.includes(` ${name}: `)),
      `${name} ran no case`,
    );
  }
  const summary = passed.length > 0 ? [`${passed.length} cases of ${scenarios.length} files`] : [];
  return [...summary, ...skipped].join('\n    ');
}
