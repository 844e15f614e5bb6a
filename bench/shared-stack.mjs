// A million C contexts on one shared stack, beside contexts with a stack each.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const GOAL = 512;

function report(program) {
  const measure = (mode, count, name) => {
    const { bytes, start, turn } = JSON.parse(execFileSync(program, [mode, count], { encoding: 'utf8' }));
    const cells = [bytes, start, turn].map((figure) => figure.toFixed(0).padStart(16));
    console.log(`  ${`${count.toLocaleString('en')} ${name}`.padEnd(32)}${cells.join('')}`);
    return bytes;
  };
  const heads = ['bytes each', 'ns to start', 'ns per turn'].map((head) => head.padStart(16));
  console.log(`${'Parked C contexts'.padEnd(34)}${heads.join('')}`);
  const own = measure('own', 20_000, 'on a stack each');
  measure('shared', 20_000, 'on a shared stack');
  const shared = measure('shared', 1_000_000, 'on a shared stack');
  const verdict = shared < GOAL ? 'met' : 'MISSED';
  console.log(`  Sharing takes ${(own / shared).toFixed(0)}× less memory. Goal of under ${GOAL} bytes: ${verdict}.`);
}

if (process.platform !== 'linux') {
  console.log('Shared stack: skipped. It reads its memory use from Linux’s /proc.');
} else {
  const { portable } = JSON.parse(readFileSync(join(root, 'native', 'sources.json'), 'utf8'));
  const folder = mkdtempSync(join(tmpdir(), 'stackful-shared-'));
  try {
    const program = join(folder, 'shared-stack');
    const flags = ['-O2', '-pthread', '-Inative/include', '-o', program];
    execFileSync('cc', [...flags, 'bench/shared-stack.c', ...portable], { cwd: root, stdio: 'inherit' });
    report(program);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
