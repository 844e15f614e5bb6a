// The ABI test of this machine's own port. `npm run test:cross` runs the others.
import { expect, test } from 'vitest';
import { testAbi } from '../../scripts/cross/abi.mjs';
import { targets } from '../../scripts/cross/targets.mjs';

const platform = process.platform === 'win32' ? 'win32' : 'linux';
const { abi, variants = [[]] } = targets.find((target) => target.platform === platform && target.arch === process.arch);
const compiler = [process.env.CC ?? 'gcc', ...variants[0]];

test(`the ${abi} port keeps to its ABI, and the test fails without any one of its saves`, async () => {
  const { cases, mutants } = await testAbi({ abi, compiler }, { mutate: true });
  expect(cases).toBeGreaterThanOrEqual(7);
  expect(mutants).toBeGreaterThan(0);
});
