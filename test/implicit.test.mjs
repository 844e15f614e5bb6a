// stackful/implicit inside real programs, on each selected Node that they support.
import { mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { cachedProject } from '../scripts/lib/cache.mjs';
import { selectedNodes } from '../scripts/lib/nodes.mjs';
import { root, run, runOk } from './support/run.mjs';

const files = {
  'plugin.js': `
    require('stackful/implicit');
    const { wait } = require('stackful');
    const prettier = require('prettier');
    const create = (context) => ({
      Program(node) {
        const { text } = context.sourceCode;
        const formatted = wait(prettier.format(text, { parser: 'babel' }));
        const fix = (fixer) => fixer.replaceTextRange([0, text.length], formatted);
        if (formatted !== text) context.report({ node, message: formatted, fix });
      },
    });
    module.exports = { rules: { formatted: { meta: { fixable: 'code' }, create } } };`,
  'eslint.config.js': `
    module.exports = [{ plugins: { local: require('./plugin.js') }, rules: { 'local/formatted': 'error' } }];`,
  'tidy.js': 'const tidy = 1;\n',
  'untidy.js': 'const   untidy=[1,2]\n',

  'hook.js': `
    const { readFile } = require('node:fs/promises');
    const { wait } = require('stackful');
    const { transformAsync } = require('@babel/core');
    const double = { visitor: { NumericLiteral({ node }) { node.value *= 2; node.extra = undefined; } } };
    const transform = async (file) => (await transformAsync(await readFile(file, 'utf8'), { plugins: [double] })).code;
    require.extensions['.doubled'] = (module, file) => module._compile(wait(transform(file)), file);`,
  'outer.doubled': "module.exports = 1 + require('./inner.doubled');",
  'inner.doubled': 'module.exports = 20;',
  'at-top.js': "console.log(require('./outer.doubled'));",
  'in-jobs.js': `
    require('stackful/implicit');
    require('./hook.js');
    const loads = ['./outer.doubled', './inner.doubled', './outer.doubled'].map((name) => Promise.resolve(name).then(require));
    Promise.all(loads).then((values) => console.log(...values));`,

  'entry.cjs': `
    const { wait } = require('stackful');
    console.log(wait(require('prettier').format('a  =1', { parser: 'babel' })));`,
  'entry.mjs': `
    import { format } from 'prettier';
    import { wait } from 'stackful';
    console.log(wait(format('a  =1', { parser: 'babel' })));`,
};

let cwd;
beforeAll(async () => {
  const installed = join(cachedProject(['eslint@9.39.1', 'prettier@3.6.2', '@babel/core@7.28.5']), 'node_modules');
  cwd = mkdtempSync(join(inject('runFolder'), 'implicit-'));
  await mkdir(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules', 'stackful'), 'junction');
  for (const name of ['eslint', 'prettier', '@babel']) {
    symlinkSync(join(installed, name), join(cwd, 'node_modules', name), 'junction');
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
}, 280_000);

describe.each(selectedNodes())('Node $major', ({ major, path }) => {
  const output = async (...args) => (await runOk(path, args, { cwd })).trim();

  test.concurrent("ESLint's own command runs a rule that waits for Prettier", async () => {
    const args = [join('node_modules', 'eslint', 'bin', 'eslint.js'), '--format', 'json', 'tidy.js', 'untidy.js'];
    const { status, signal, stdout, stderr } = await run(path, args, { cwd });
    expect({ status, signal, stderr }).toEqual({ status: 1, signal: null, stderr: '' });
    const messages = JSON.parse(stdout).map((file) => file.messages.map(({ message }) => message));
    expect(messages).toEqual([[], ['const untidy = [1, 2];\n']]);
  });

  test.concurrent("a require hook waits for Babel's async transform", async () => {
    expect(await output('-r', 'stackful/implicit', '-r', './hook.js', 'at-top.js')).toBe('42');
    expect(await output('in-jobs.js')).toBe('42 40 42');
  });

  test.concurrent.for(['entry.cjs', 'entry.mjs'])('the top level of %s waits', async (entry) => {
    expect(await output('-r', 'stackful/implicit', entry)).toBe('a = 1;');
    if (major >= 20) expect(await output('--import', 'stackful/implicit', entry)).toBe('a = 1;');
  });
});
