// Compiles C programs against the C library.
import { mkdtempSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { portableSources } from '../../scripts/lib/project.mjs';
import { root, runOk } from './run.mjs';

const strict = ['-g', '-Wall', '-Wextra', '-Werror', '-pthread', `-I${join(root, 'native', 'include')}`];

export const newFolder = () => mkdtempSync(join(inject('runFolder'), 'c-'));

/** Compiles the library with `flags`, and resolves to a function that builds a program from more sources. */
export async function compileLibrary(flags) {
  const compiler = process.env.CC ?? 'gcc';
  const cwd = newFolder();
  await runOk(compiler, [...strict, ...flags, '-c', ...portableSources], { cwd });
  const objects = readdirSync(cwd).map((name) => join(cwd, name));
  return async (sources) => {
    const program = join(newFolder(), 'program.exe');
    await runOk(compiler, [...strict, ...flags, ...sources, ...objects, '-o', program]);
    return program;
  };
}
