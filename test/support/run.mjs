import { spawn } from 'node:child_process';
import { expect } from 'vitest';
import { root } from '../../scripts/lib/project.mjs';

export { root };

/** Runs a command to its end, and resolves to its status, signal and output. */
export function run(command, args, options = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, {
      cwd: root,
      timeout: 280_000,
      killSignal: 'SIGKILL',
      stdio: ['ignore', 'pipe', 'pipe'],
      ...options,
      // `npm run --silent` would silence the npm that a test runs, too.
      env: { ...process.env, npm_config_loglevel: undefined, ...options.env },
    });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text;
      });
    }
    child.on('error', reject).on('close', (status, signal) => resolve({ status, signal, ...output }));
  });
}

/** Runs a command that must exit with 0 and no signal, and resolves to its standard output. */
export async function runOk(command, args, options) {
  const { status, signal, stdout, stderr } = await run(command, args, options);
  expect({ status, signal }, `${command} ${args.join(' ')}\n${stdout}${stderr}`).toEqual({ status: 0, signal: null });
  return stdout;
}
