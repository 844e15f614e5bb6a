// Runs JavaScript scenarios on a target's own Node, against the package as it is shipped.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { runOk } from './process.mjs';

/** Under test/scenarios. Emulation is some 30 times slower, so these are the ones that depend most on the platform. */
export const portableScenarios = ['runtime/builtins.js'];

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
 * @param {string} scenario
 * @returns {Promise<string>} a summary, which begins with `skipped` if no case ran
 */
export async function runScenario(shipped, scenario) {
  const output = await runNode(shipped, [join('test', 'scenarios', scenario)]);
  const passed = output.match(/^ok /gm)?.length ?? 0;
  const skipped = output.match(/^skipped .*/gm) ?? [];
  assert(passed + skipped.length > 0, `no case ran\n${output}`);
  return [...(passed > 0 ? [`${passed} cases`] : []), ...skipped].join('\n    ');
}
