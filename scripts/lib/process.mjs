// Running commands, a few at a time, so that independent builds and emulators keep every core busy.
import { spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from './project.mjs';

/**
 * @typedef {{ cwd?: string, env?: Record<string, string | undefined> }} Options
 * @typedef {{ status: number | null, signal: string | null, output: string }} Outcome
 */

let freeCores = availableParallelism();
/** @type {(() => void)[]} */
const waiting = [];

/**
 * Runs `use` with a new folder, and removes the folder afterwards.
 * @template T
 * @param {(folder: string) => Promise<T>} use
 */
export async function withFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), 'stackful-'));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * @param {string[]} command
 * @param {Options} options
 * @param {'pipe' | number} sink
 * @returns {Promise<Outcome>}
 */
function spawnInto([program = '', ...args], { cwd = root, env }, sink) {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd,
      env: { ...process.env, ...env },
      stdio: ['ignore', sink, sink],
      timeout: 900_000,
      killSignal: 'SIGKILL',
    });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text) => {
        output += text;
      });
    }
    child.on('error', reject).on('close', (status, signal) => resolve({ status, signal, output }));
  });
}

/**
 * Node under Wine cannot write to a Unix pipe, and Wine's services would hold one open.
 * @param {string[]} command
 * @param {Options} options
 */
function spawnIntoFile(command, options) {
  return withFolder(async (folder) => {
    const log = join(folder, 'output');
    const file = openSync(log, 'a');
    const outcome = await spawnInto(command, options, file).finally(() => closeSync(file));
    return { ...outcome, output: readFileSync(log, 'utf8').replaceAll('\r\n', '\n') };
  });
}

/**
 * Runs a command once a core is free.
 * @param {string[]} command
 * @param {Options} [options]
 * @returns {Promise<Outcome>}
 */
export async function run(command, options = {}) {
  if (freeCores > 0) freeCores--;
  else await new Promise((resolve) => waiting.push(() => resolve(undefined)));
  try {
    return await (command[0]?.endsWith('wine64')
      ? spawnIntoFile(command, options)
      : spawnInto(command, options, 'pipe'));
  } finally {
    const next = waiting.shift();
    if (next) next();
    else freeCores++;
  }
}

/**
 * Runs a command that must succeed, and resolves to its output.
 * @param {string[]} command
 * @param {Options} [options]
 */
export async function runOk(command, options) {
  const { status, signal, output } = await run(command, options);
  if (status !== 0) throw new Error(`${command.join(' ')}\nended with ${signal ?? `status ${status}`}\n${output}`);
  return output;
}

/**
 * As `Promise.all`, but nothing is still running when it rejects, so that its folder can be removed.
 * @template T
 * @param {Promise<T>[]} promises
 */
export async function all(promises) {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}
