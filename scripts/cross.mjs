// npm run test:cross [target...]: builds for other platforms, and runs whatever can be run here.
// STACKFUL_SCENARIOS=runtime/exit.js,... replaces the list of scenarios. With --fetch, it only gets the tools.
import { parseArgs } from 'node:util';
import { testAbi } from './cross/abi.mjs';
import { builtOnly } from './cross/built-only.mjs';
import { testCApi } from './cross/c-api.mjs';
import { install } from './cross/debian.mjs';
import { machineFor } from './cross/machine.mjs';
import { pack, unpackWithTests } from './cross/package.mjs';
import { checkLoadsPrebuild, portableScenarios, runScenarios } from './cross/scenarios.mjs';
import { select, targets } from './cross/targets.mjs';
import { runOk, withFolder } from './lib/process.mjs';

/**
 * @typedef {import('./cross/targets.mjs').Target} Target
 * @typedef {import('./cross/machine.mjs').Machine} Machine
 */

const { values, positionals } = parseArgs({ options: { fetch: { type: 'boolean' } }, allowPositionals: true });
const chosen = select([...targets, ...builtOnly], positionals);
const scenarios = process.env.STACKFUL_SCENARIOS?.split(',') ?? portableScenarios;
const counts = { passed: 0, failed: 0, skipped: 0 };

/**
 * @param {string} title
 * @param {Promise<string>} check resolves to what it found
 */
async function report(title, check) {
  try {
    const found = await check;
    const outcome = found.startsWith('skipped') ? 'skipped' : 'passed';
    console.log(`${outcome} ${title}: ${found}`);
    counts[outcome]++;
  } catch (error) {
    console.log(`FAILED ${title}: ${error instanceof Error ? error.message : error}`);
    counts.failed++;
  }
}

/**
 * @param {Target} target
 * @param {Machine} machine
 */
function checkAbi({ name, abi, triple, compiler = `${triple}-gcc`, variants = [[]] }, machine) {
  return variants.map((flags, index) => {
    const result = testAbi({ abi, compiler: [compiler, ...flags], ...machine }, { mutate: index === 0 });
    return report(
      [name, 'ABI', ...flags].join(' '),
      result.then(({ cases, mutants }) => `${cases} cases${mutants ? `; all ${mutants} faulty ports caught` : ''}`),
    );
  });
}

/**
 * @param {Target} target
 * @param {Machine} machine
 */
function checkPackage(target, machine) {
  return withFolder(async (folder) => {
    const { tarball, prebuild } = await pack(target, folder);
    const shipped = { folder: await unpackWithTests(tarball, folder), prebuild, machine };
    const loaded = await checkLoadsPrebuild(shipped);
    await report(`${target.name} JavaScript`, runScenarios(shipped, scenarios));
    return loaded;
  });
}

install(chosen.flatMap((target) => target.packages));
if (values.fetch) {
  for (const target of chosen) if (!('build' in target)) machineFor(target);
  process.exit();
}
await runOk([process.execPath, 'scripts/build.mjs', 'lib']);
const checks = chosen.flatMap((target) => {
  if ('build' in target) return target.build().map((built) => report(`${target.name} (built, not run)`, built));
  const machine = machineFor(target);
  return [
    report(`${target.name} package`, checkPackage(target, machine)),
    report(`${target.name} C API`, testCApi(target, machine)),
    ...checkAbi(target, machine),
  ];
});
await Promise.all(checks);
console.log(`cross: ${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`);
process.exitCode = counts.failed === 0 ? 0 : 1;
