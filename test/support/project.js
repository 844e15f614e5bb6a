// Runs small programs of several files in a child Node.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { nodeCommand } = require('./scenario.js');

const packageRoot = path.dirname(require.resolve('stackful/package.json'));

/** Writes `files` to a folder in which `stackful` and the `packages` (names to folders) resolve, and runs Node there. */
function runProject(files, args, { packages = {}, env = {} } = {}) {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), 'stackful-project-')));
  try {
    fs.mkdirSync(path.join(folder, 'node_modules'));
    for (const [name, target] of Object.entries({ stackful: packageRoot, ...packages })) {
      fs.symlinkSync(target, path.join(folder, 'node_modules', name), 'junction');
    }
    for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), text);
    const [command, ...prefix] = nodeCommand;
    const options = {
      cwd: folder,
      encoding: 'utf8',
      env: { ...process.env, ...env },
      timeout: 120_000,
      maxBuffer: 2 ** 28,
    };
    const { status, signal, stdout, stderr } = spawnSync(command, [...prefix, ...args], options);
    const local = (text) => text.replaceAll(folder, '.');
    return { status, signal, stdout: local(stdout), stderr: local(stderr) };
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Checks that a child ended well, and returns the lines that it printed. */
function linesOf({ status, signal, stdout, stderr }) {
  assert.deepEqual({ status, signal }, { status: 0, signal: null }, stdout + stderr);
  return stdout.trimEnd().split(/\r?\n/);
}

module.exports = { runProject, linesOf, packageRoot };
