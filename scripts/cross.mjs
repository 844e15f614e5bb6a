// npm run test:cross [target...]: builds for other platforms, and runs whatever can be run here.
import { testAbi } from './cross/abi.mjs';
import { builtOnly } from './cross/built-only.mjs';
import { install } from './cross/debian.mjs';
import { machineFor } from './cross/machine.mjs';
import { select, targets } from './cross/targets.mjs';

const chosen = select([...targets, ...builtOnly], process.argv.slice(2));
const counts = { passed: 0, failed: 0 };

/**
 * @param {string} title
 * @param {Promise<string>} check resolves to what it found
 */
async function report(title, check) {
  try {
    console.log(`ok ${title}: ${await check}`);
    counts.passed++;
  } catch (error) {
    console.log(`not ok ${title}: ${error instanceof Error ? error.message : error}`);
    counts.failed++;
  }
}

/**
 * @param {import('./cross/targets.mjs').Target} target
 * @param {import('./cross/machine.mjs').Machine} machine
 */
function checkAbi({ name, abi, triple, variants = [[]] }, machine) {
  return variants.map((flags, index) => {
    const result = testAbi({ abi, compiler: [`${triple}-gcc`, ...flags], ...machine }, { mutate: index === 0 });
    return report(
      [name, 'ABI', ...flags].join(' '),
      result.then(({ cases, mutants }) => `${cases} cases${mutants ? `; all ${mutants} faulty ports caught` : ''}`),
    );
  });
}

install(chosen.flatMap((target) => target.packages));
const checks = chosen.flatMap((target) => {
  if ('build' in target) return target.build().map((built) => report(`${target.name} (built, not run)`, built));
  return checkAbi(target, machineFor(target));
});
await Promise.all(checks);
console.log(`cross: ${counts.passed} passed, ${counts.failed} failed`);
process.exitCode = counts.failed === 0 ? 0 : 1;
