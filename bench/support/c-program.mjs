import { join } from 'node:path';
import { runOk, withFolder } from '../../scripts/lib/process.mjs';

/** Builds a program with GCC, and resolves to what `use` makes of a function that runs it and parses its lines of JSON. */
export function withProgram(compilerArguments, use) {
  return withFolder(async (folder) => {
    const program = join(folder, 'program');
    await runOk(['gcc', '-O2', '-pthread', '-Inative/include', '-o', program, ...compilerArguments]);
    return use(async (...args) => (await runOk([program, ...args])).trim().split('\n').map(JSON.parse));
  });
}
